"""Storing finished products and manifests, and sending notifications."""
