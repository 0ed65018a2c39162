"""A published run, read from whichever format has it."""
