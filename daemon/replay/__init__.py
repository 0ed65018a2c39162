"""Archived runs through the live code, and comparing what comes out with what was published."""
