"""Observations and costs in, a plan out. Arrays only: no files, grids, clocks or mosaik."""
