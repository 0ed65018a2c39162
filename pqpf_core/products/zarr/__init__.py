"""A run's Zarr store: its layout, and its bytes in both directions."""
