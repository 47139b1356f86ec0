"""One module for each placement scheme. The methods are in testbed/placement."""
