"""Running ensembles under a strategy, and finding the setting that meets its target."""
