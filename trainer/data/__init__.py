"""Training data: cases from the archive, and patches from the cases."""
