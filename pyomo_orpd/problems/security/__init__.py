"""One dispatch that also holds after each of a list of outages."""
