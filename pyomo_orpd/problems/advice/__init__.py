"""A short list of safe actions: from the search, through its check, to the result."""
