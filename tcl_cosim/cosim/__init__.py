"""The mosaik simulators, `connect`, and the World that `run` builds. They hold no physics."""
