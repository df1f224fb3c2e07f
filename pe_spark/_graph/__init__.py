"""Turns rows of ids into numbered links, and links into the arrays that the kernel reads."""
