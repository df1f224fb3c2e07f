"""Parses text by lines. `layout` chooses the options from a sample, and `parser` applies them."""
