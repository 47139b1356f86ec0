"""One module for each trace format. testbed/inputs/registry.py finds each by its FORMAT."""
