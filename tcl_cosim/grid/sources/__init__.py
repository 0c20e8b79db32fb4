"""Where a feeder comes from."""
