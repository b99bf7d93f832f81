"""Placement for a routed guarantee by the first-order method: a valid plan at any deadline."""
