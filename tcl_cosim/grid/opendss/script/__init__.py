"""Reads a feeder's script without running it."""
