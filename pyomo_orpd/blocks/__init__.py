"""The Pyomo blocks that the exact model and its relaxations are made of."""
