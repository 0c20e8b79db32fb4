"""The report of the paper's case study."""
