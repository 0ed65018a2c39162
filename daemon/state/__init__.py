"""What the service stores and remembers: the ledger, the outbox, and the models that serve."""
