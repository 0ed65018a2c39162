"""From an hour's inputs to its forecast."""
