"""From a record of one house to its parameters."""
