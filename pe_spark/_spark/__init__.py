"""The Spark runner. `join/` holds the self-join engine, which defines the scores."""
