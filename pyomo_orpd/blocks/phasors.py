"""Currents and inner voltages, as linear combinations of the nodes of a lifted matrix.

If `a = Σ a_k x_k` and `b = Σ b_m x_m`, then `a b* = Σ a_k b_m* X[k, m]` is linear in `X = x xᴴ`.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from pyomo_orpd.modeling import Expr, linear_sum
from pyomo_orpd.solvers.conic.cones import Complex

Phasor: TypeAlias = Mapping[Hashable, complex]  # the weight of each node
Entries: TypeAlias = Callable[[Hashable, Hashable], Complex]  # X[k, m]


@dataclass(frozen=True)
class Port:
    """The node for the current into one end of a tap changer, "f" or "t"."""

    branch: str
    end: str

    def __repr__(self) -> str:
        return f"i{self.end} {self.branch}"


def combined(*terms: tuple[complex, Phasor]) -> Phasor:
    """`Σ factor·phasor`."""
    total: dict[Hashable, complex] = {}
    for factor, phasor in terms:
        for node, weight in phasor.items():
            total[node] = total.get(node, 0) + factor * weight
    return total


def product(entries: Entries, a: Phasor, b: Phasor) -> Complex:
    """`a b*`."""
    real: list[float] = []
    imag: list[float] = []
    terms: list[Expr] = []
    for k, left in a.items():
        for m, right in b.items():
            weight = left * right.conjugate()
            real += weight.real, -weight.imag
            imag += weight.imag, weight.real
            terms += entries(k, m)
    return Complex(linear_sum(real, terms), linear_sum(imag, terms))


def square(entries: Entries, a: Phasor) -> Expr:
    """`|a|²`."""
    weights: list[float] = []
    terms: list[Expr] = []
    nodes = list(a)
    for place, k in enumerate(nodes):
        weights.append(abs(a[k]) ** 2)
        terms.append(entries(k, k).real)
        for m in nodes[place + 1 :]:
            weight = 2 * a[k] * a[m].conjugate()
            weights += weight.real, -weight.imag
            terms += entries(k, m)
    return linear_sum(weights, terms)
