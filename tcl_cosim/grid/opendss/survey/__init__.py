"""Finds what a compiled circuit holds: its elements, terminals, shapes and slips."""
