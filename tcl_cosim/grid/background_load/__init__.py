"""The feeder's own load and generation over time."""
