"""Copying what a site cannot remake into one file, and putting it back."""
