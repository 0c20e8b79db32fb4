"""Reads a feeder's script without running it, and tries what it describes."""
