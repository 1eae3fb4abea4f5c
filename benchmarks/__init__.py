"""Measurements of the package, and the independent checks that they share with the tests."""
