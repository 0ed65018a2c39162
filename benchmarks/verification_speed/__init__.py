"""How long `pqpf verify` takes for a CONUS lead."""
