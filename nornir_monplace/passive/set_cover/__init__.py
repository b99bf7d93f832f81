"""The exact search for partial cover: Lagrangian bounds, cuts, tabu search, branch and bound."""
