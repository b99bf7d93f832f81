"""Placement for listed demands: `set_cover` with the other goals as side constraints."""
