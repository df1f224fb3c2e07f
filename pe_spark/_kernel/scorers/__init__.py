"""Scorers whose lists are not the result of one search over paths, and what they share."""
