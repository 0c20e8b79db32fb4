"""The physical houses, with the Markov models that stand for them."""
