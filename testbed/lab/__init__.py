"""The Mininet lab. It fills the caches, installs the rules, replays the requests and reads the counters."""
