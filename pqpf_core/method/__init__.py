"""The mathematics: features, network, predictive distribution and smoothed reference."""
