"""What every part builds on: checked keys, random numbers, the clock and signals over time."""
