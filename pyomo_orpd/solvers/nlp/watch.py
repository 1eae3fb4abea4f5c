"""End a solve early: when time is up, when it is hopeless, or when it is good enough."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.solvers.conic.problem import Vector

# Iterations above the cut-off, before a solve is given up. The estimate swings early on, so fewer
# would drop good solves, while more prolong the bad ones.
IN_A_ROW = 4
# A rough solve only guides the next one. It ends once it is nearly feasible and its objective has
# settled. Stricter limits make a better guide, and take more iterations.
STILL_FOR = 8  # iterations,
HARDLY = 1e-6  # in which the objective changes by no more than this part of itself
ROUGHLY_FEASIBLE = 1e-3
EARLIEST = 2 * STILL_FOR  # iterations: a warm start may stand still before it gets going


class Patience(NamedTuple):
    """When to end a solve before IPOPT would."""

    iterations: float = math.inf
    cutoff: float = math.inf  # give up when heading above this
    rough: bool = False  # IPOPT can creep along a flat valley for hundreds of iterations


class Watch:
    """Sees each iterate of one solve. `limits` are CasADi's lbx, ubx, lbg and ubg."""

    def __init__(
        self, limits: Mapping[str, Vector], patience: Patience, deadline: Deadline
    ) -> None:
        self._limits, self._patience, self._deadline = limits, patience, deadline
        self.values: list[float] = []
        self.settled = False
        self._above = 0

    def __call__(self, iterate: Mapping[str, Vector]) -> bool:
        patience = self._patience
        self.values.append(iterate["f"][0])
        is_above = patience.cutoff < math.inf and self._lagrangian(iterate) > patience.cutoff
        self._above = self._above + 1 if is_above else 0
        self.settled = patience.rough and self._is_settled(iterate["g"])
        hopeless = self._above >= IN_A_ROW or len(self.values) > patience.iterations
        return self.settled or hopeless or self._deadline.passed

    def _lagrangian(self, iterate: Mapping[str, Vector]) -> float:
        """An estimate of the optimum that, unlike the objective, allows for what is violated."""
        value = iterate["f"][0]
        for name in "xg":
            multipliers = iterate[f"lam_{name}"]
            limit = np.where(multipliers > 0, self._limits[f"ub{name}"], self._limits[f"lb{name}"])
            value += multipliers @ np.where(np.isfinite(limit), iterate[name] - limit, 0)
        return value

    def _is_settled(self, g: Vector) -> bool:
        recent = self.values[-STILL_FOR:]
        if len(self.values) < EARLIEST or max(recent) - min(recent) > HARDLY * abs(recent[-1]):
            return False
        violation = g - np.clip(g, self._limits["lbg"], self._limits["ubg"])
        return bool(abs(violation).max(initial=0) <= ROUGHLY_FEASIBLE)


class Callback(casadi.Callback):
    """CasADi's iteration callback, reading the iterate in place."""

    should_stop: Callable[[Mapping[str, Vector]], bool]

    def __init__(self, variables: int, constraints: int, parameters: int) -> None:
        super().__init__()
        self._sizes = {"x": variables, "f": 1, "g": constraints}
        self._sizes |= {"lam_x": variables, "lam_g": constraints, "lam_p": parameters}
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._sizes[casadi.nlpsol_out(index)])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        vectors = (np.frombuffer(buffer or b"") for buffer in arguments)
        iterate = dict(zip(casadi.nlpsol_out(), vectors, strict=True))
        np.frombuffer(results[0])[0] = self.should_stop(iterate)
        return 0
