"""The searches for monitors and their rates."""
