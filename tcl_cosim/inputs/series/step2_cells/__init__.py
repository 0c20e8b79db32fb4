"""From a file's bytes to rows of text. Start at `reading.py`."""
