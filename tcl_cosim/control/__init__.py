"""Following plans over time."""
