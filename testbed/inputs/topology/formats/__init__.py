"""One module for each topology format."""
