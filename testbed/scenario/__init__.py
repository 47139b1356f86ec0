"""Reads a scenario file and resolves it into an instance."""
