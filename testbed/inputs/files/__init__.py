"""Turns a file's bytes into text and tables, whatever its compression, encoding and delimiter."""
