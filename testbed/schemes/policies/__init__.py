"""One module for each eviction policy. Cache servers import these, so they import no numpy."""
