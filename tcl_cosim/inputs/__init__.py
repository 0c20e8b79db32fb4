"""The scenario schema, and weather, price and load series from the files that users have."""
