"""What controllers know of the feeder: its last flow, its forecast, and its limits."""
