"""Solves a circuit step by step."""
