"""A run's time: its clock, values over it, and where the sun stands."""
