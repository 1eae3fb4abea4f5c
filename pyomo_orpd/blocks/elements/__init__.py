"""A file for each kind of element, with its equations, lifting, cuts and slacks: see `kind`."""
