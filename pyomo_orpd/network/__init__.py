"""A grid, its controls and a solution, as immutable records. No file format is known here."""
