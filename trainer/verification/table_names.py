"""The CSV files that can lie beside a report."""

GAPS_NAME = "gaps.csv"
TABLE_NAMES = ("scores.csv", "reliability.csv", "differences.csv", "sigma.csv", "pit.csv", GAPS_NAME)
