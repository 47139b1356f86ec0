"""Reads request traces."""
