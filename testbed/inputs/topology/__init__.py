"""Reads backhaul graphs."""
