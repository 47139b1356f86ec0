"""Applies a plan to requests, without packets."""
