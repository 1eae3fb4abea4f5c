"""Optimal reactive power dispatch for Pyomo, with certified bounds."""
