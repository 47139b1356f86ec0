"""The sealed Mininet lab: fill, rules, replay, meter."""
