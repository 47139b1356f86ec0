"""Sets a machine up, and checks it. Needs only the standard library."""
