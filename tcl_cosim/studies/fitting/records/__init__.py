"""From a house's files to its trace. Start at `reading.py`."""
