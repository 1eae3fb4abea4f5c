"""A quick interior-point method for the solves that only guide a search."""
