"""From rows of ids to a graph in arrays."""
