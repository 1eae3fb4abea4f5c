"""Plots, and pages that hold them."""
