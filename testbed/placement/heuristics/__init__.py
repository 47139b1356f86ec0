"""Methods that find good placements without proving them optimal."""
