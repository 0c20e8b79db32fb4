"""What ensembles are told of the feeder, and what is worked out before they run."""
