"""Compiled twins of the built-in policies and strategies. Property tests hold them equal to the classes."""
