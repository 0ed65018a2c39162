"""The service and the `pqpf` command."""
