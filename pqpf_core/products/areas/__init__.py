"""Scenarios for areas, and the questions that they answer."""
