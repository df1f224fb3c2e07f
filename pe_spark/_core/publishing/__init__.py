"""From scores to output that appears whole or not at all."""
