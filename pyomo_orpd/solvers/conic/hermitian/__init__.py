"""A primal-dual interior-point method on native Hermitian blocks."""
