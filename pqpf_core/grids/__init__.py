"""Map projections, regular grids on them, and sampling from one grid to another."""
