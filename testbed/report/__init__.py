"""Results folders, tables and the HTML report."""
