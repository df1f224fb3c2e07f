"""Splits a graph's links into training and test, measures the indices, and writes the report."""
