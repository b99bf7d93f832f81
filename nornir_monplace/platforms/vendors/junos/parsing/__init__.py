"""Junos config text to a tree: both syntaxes, abbreviations, groups and interface ranges."""
