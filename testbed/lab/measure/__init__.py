"""Replays requests, reads the counters and logs, and checks them against the plan."""
