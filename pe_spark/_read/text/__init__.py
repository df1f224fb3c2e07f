"""Detects the layout of delimited text from a sample, and splits its lines by that layout."""
