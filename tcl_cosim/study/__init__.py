"""One scenario on its way through a mosaik World."""
