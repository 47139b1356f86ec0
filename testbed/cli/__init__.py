"""The cellcache command."""
