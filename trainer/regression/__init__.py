"""Calibrating: sampling recent hours, fitting the neighbourhood regression, and testing it on held-out days."""
