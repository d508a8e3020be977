"""A program's named outputs: where the problem file says they are, and how they are read."""
