"""Solvers for any Pyomo model. They know nothing of grids."""
