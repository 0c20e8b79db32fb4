"""Planning within limits on power."""
