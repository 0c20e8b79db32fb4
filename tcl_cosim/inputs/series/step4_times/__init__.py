"""From a table to the time at which each row applies. Start at `reading.py`."""
