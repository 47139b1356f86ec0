"""Strings the stages together: comparisons, sweeps and the paper's figures."""
