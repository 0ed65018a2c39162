"""The running service, which puts the other parts together and drives them from one loop."""
