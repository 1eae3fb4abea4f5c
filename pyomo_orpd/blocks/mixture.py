"""A device as a mixture of its states: the convex hull of its variables, jointly with |v|²."""

from collections.abc import Sequence

import pyomo.environ as pyo

from pyomo_orpd.modeling import Expr, Range, linear_sum


class Mixture:
    """Adds to a device the block `mixture`, with a weight and a share of |v|² for each state."""

    def __init__(self, device: pyo.Block, states: int, v_squared: Expr, v_range: Range) -> None:
        device.mixture = self.block = block = pyo.Block()
        index, (low, high) = range(states), v_range
        block.weight = weight = pyo.Var(index, bounds=(0, 1))
        block.ties = pyo.ConstraintList()
        self.tie((self.mean([1] * states), 1))  # with no state at all, this is infeasible

        if low == high:
            self._shares = [low * weight[i] for i in index]
            return
        block.share = pyo.Var(index)  # weight·|v|²
        self._shares = list(block.share.values())
        self.tie(sum(self._shares) == v_squared)
        for i in index:
            self.tie(block.share[i] >= low * weight[i])
            self.tie(block.share[i] <= high * weight[i])

    def tie(self, relation: Expr) -> None:
        self.block.ties.add(relation)

    def mean(self, values: Sequence[float]) -> Expr:
        """The quantity that has these values in the states."""
        return linear_sum(values, self.block.weight.values())

    def lifted(self, values: Sequence[float]) -> Expr:
        """That quantity times |v|²."""
        return linear_sum(values, self._shares)
