"""Scoring forecasts against observations, and reporting the scores."""
