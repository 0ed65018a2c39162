"""Making products: handing jobs to the worker process, and the work that it does."""
