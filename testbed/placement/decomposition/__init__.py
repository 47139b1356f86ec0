"""Lower bounds by column generation, with one subproblem for each item."""
