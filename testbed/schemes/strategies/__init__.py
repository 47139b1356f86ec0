"""One module for each strategy, which decides the cache that a request goes to."""
