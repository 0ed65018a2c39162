"""File formats, from bytes to fields: compression, GRIB and NetCDF."""
