"""Finding out, before a training starts, whether its inputs can be read and what it will cost."""
