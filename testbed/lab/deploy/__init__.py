"""Puts a plan into effect: fills the caches, installs the redirects, and injects events."""
