"""What the user gives: a scenario, and the series that it names."""
