"""One module for each strategy, which decides who serves a request, and who keeps a copy."""
