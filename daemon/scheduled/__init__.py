"""Background jobs that run on a schedule: calibration, training and retention."""
