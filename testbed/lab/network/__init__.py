"""The emulated network: switches, hosts, links and their addresses."""
