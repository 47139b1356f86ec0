"""Every caching scheme, ours and users', in one registry."""
