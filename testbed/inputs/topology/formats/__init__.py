"""One module for each topology format. testbed/inputs/registry.py finds each by its FORMAT."""
