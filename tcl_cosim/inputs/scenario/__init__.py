"""What a user asks for in a scenario file."""
