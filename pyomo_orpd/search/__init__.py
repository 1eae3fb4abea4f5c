"""Finding dispatches, raising the bound, and saying why there is no dispatch."""
