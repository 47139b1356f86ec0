"""Re-placement in periods. `loop.py` is the one loop that periodic schemes and the environment share."""
