"""Watches: a message when the chance of an amount in an area passes a level, and another when it has fallen."""
