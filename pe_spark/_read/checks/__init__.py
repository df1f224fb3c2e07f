"""Parses and checks each kind of value in Arrow batches, for `checker.py`."""
