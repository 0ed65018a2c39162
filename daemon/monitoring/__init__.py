"""How the service shows that it is well: metrics, a health endpoint, and messages to systemd."""
