"""IPOPT for any Pyomo nonlinear program. Knows nothing of grids."""
