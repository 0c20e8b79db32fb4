"""The feeder's limits as linear constraints on the ensembles' power, for grid-aware control."""
