"""The indices, the compiled search for their best pairs, and the paths behind a score."""
