"""Reads users' files: text, tables, units, and the formats of topologies and traces."""
