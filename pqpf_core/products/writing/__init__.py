"""A forecast as a file of its own: GRIB2 or NetCDF."""
