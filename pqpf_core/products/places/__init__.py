"""Forecasts at single places: the lists that name them, their values, and those as text."""
