"""Controllers that users write: what they see, and how their commands are checked."""
