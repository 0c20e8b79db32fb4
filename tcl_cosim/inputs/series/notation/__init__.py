"""How people write what is in a cell."""
