"""Backhaul graphs as plain data: generators, file readers and the `mn --custom` file."""
