"""The unbalanced engine: the fast one's fixed point, in symmetrical components."""
