"""The mosaik adapters. They hold no physics."""
