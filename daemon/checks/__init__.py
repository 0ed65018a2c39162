"""`pqpf check`: trying everything that the service will need, before it is left alone."""
