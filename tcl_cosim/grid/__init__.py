"""Loading feeders, placing units on them, the power flow, and its limits."""
