"""The HTTP servers that run on the lab's hosts."""
