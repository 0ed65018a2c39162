"""What is published: GRIB2 probabilities and the manifest of a run."""
