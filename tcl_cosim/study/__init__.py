"""Runs scenarios through a mosaik World, measures them, and stores the results."""
