"""From rows of text to a table with a header. Start at `finding.py`."""
