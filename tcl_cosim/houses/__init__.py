"""The physics of the houses and their units. It knows nothing of thermostats, plans or prices."""
