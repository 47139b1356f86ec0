"""The lower bound: Lagrangian relaxation of the capacities, solved by column generation."""
