"""Trained weights: their file format, their registry and the import of research checkpoints."""
