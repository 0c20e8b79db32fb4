"""The numbers that describe a run. docs/results.md defines them."""
