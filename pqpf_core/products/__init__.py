"""What is published: the products and the manifest of a run, and how they are written and read."""
