"""The solvers, which decide what each station stores."""
