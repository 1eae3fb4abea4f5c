"""pandapower's networks, read from their public tables."""
