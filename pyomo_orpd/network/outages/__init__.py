"""A dispatch after outages: what is left of the grid, its power flow, and the limits broken."""
