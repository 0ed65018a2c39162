"""The `hrrr` preset from no state to calibrated products, against a slow bucket on loopback."""
