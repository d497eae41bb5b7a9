"""A graph to checked arrays."""
