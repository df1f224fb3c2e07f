"""From a graph to a split, to metrics, to a report."""
