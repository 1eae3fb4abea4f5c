"""What the readers of all formats share: limits on an input, and the text of a file."""
