"""Demand and request streams: generated, or read from files."""
