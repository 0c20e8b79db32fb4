"""The mosaik adapters: thin, with no physics."""
