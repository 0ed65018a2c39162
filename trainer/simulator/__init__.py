"""Simulated weather with a known truth, written as the files that real feeds deliver."""
