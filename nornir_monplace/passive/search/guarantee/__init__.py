"""Placement for a guarantee: branch and cut on its dual, between groups of ports."""
