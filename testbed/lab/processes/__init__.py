"""The daemons that run in a lab, each with one handle and one log."""
