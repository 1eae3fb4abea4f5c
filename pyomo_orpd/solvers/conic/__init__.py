"""Cone constraints for any Pyomo model, and their solvers. Knows nothing of grids."""
