"""Delimited text: its layout is told from a sample, and its lines are split by that layout."""
