"""Helpers with no knowledge of the model: deadlines, quantities, names and formatting."""
