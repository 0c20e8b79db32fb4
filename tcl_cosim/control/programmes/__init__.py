"""The daily events that utilities run. They follow the clock, and know nothing of the feeder."""
