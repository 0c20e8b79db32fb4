"""What every part builds on, and which knows nothing of houses or feeders."""
