"""The air conditioner, the fleet, its two Markov models, and their control over time."""
