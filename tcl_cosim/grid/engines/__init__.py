"""The solvers of the power flow."""
