"""From the exact model to a conic relaxation, and to a continuous problem."""
