"""Writes results so that an output appears whole or not at all. Start at `publication.py`."""
