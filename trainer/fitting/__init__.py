"""Fitting one network: likelihood, starting point and optimisation."""
