"""From a table to numbers in the quantity's own unit. Start at `record.py`."""
