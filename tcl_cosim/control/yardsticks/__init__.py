"""What to measure a policy against: the usual practical control, and the best that can be done."""
