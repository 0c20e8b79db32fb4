"""The feeder that the units are on."""
