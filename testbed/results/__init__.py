"""What a run found: its energy and metrics, and its folder on disk."""
