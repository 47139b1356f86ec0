"""Branch and bound on the integer program, through HiGHS or PuLP."""
