"""From a file's bytes to a signal in time. Read the steps in the order of their numbers."""
