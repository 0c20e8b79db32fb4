"""The homes: their devices, how commands reach them, and each ensemble as it runs."""
