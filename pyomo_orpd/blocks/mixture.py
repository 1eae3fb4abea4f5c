"""A device as a mixture of its states: the convex hull of its variables, jointly with |v|²."""

from collections.abc import Sequence

import pyomo.environ as pyo

from pyomo_orpd.modeling import Expr, Range, linear_sum


class Mixture:
    """Adds to a device the block `mixture`, with a `weight` λ and a `share` μ for each state.

    At a true point one weight is 1, and μ = λ·|v|². McCormick's inequalities relax that product.
    """

    def __init__(self, device: pyo.Block, states: int, v_squared: Expr, v_range: Range) -> None:
        device.mixture = self._block = block = pyo.Block()
        index, (low, high) = range(states), v_range
        block.weight = pyo.Var(index, bounds=(0, 1))
        block.link = pyo.ConstraintList()
        self.weights = list(block.weight.values())
        self.add((self.mean([1] * states), 1))  # with no state at all, this is infeasible

        if low == high:
            self._shares = [low * weight for weight in self.weights]
            return
        block.share = pyo.Var(index)
        self._shares = list(block.share.values())
        self.add(sum(self._shares) == v_squared)
        for weight, share in zip(self.weights, self._shares, strict=True):
            self.add(share >= low * weight)
            self.add(share <= high * weight)

    def add(self, relation: Expr) -> None:
        self._block.link.add(relation)

    def mean(self, values: Sequence[float]) -> Expr:
        """The quantity that has these values in the states."""
        return linear_sum(values, self.weights)

    def lifted(self, values: Sequence[float]) -> Expr:
        """That quantity times |v|²."""
        return linear_sum(values, self._shares)
