"""One reader for each topology format. They need only the standard library."""
