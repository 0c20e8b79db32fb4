"""The public functions: running studies, and fitting a house."""
