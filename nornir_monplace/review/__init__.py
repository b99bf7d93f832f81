"""Computes what a report shows: the audit, the plan on the same traffic, and the alternatives."""
