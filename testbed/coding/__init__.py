"""Erasure codes, and the rounding of fractions into chunks."""
