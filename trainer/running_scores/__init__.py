"""The service's own scores: what it published against what then fell, and what follows from that."""
