"""What a result says of outages: which are secured, which are not and why, and what that costs."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.outages.remains import Contingencies
from pyomo_orpd.network.outages.screening import ContingencyResult
from pyomo_orpd.network.rules import Limit
from pyomo_orpd.network.solution import Finding

UNSCREENED = "the run was stopped before its power flow"
_UNSECURED = {
    True: "no dispatch can secure it, which is proven",
    False: "no dispatch was found that secures it with the others, though none is ruled out",
}


class Verdicts(NamedTuple):
    """On the contingencies of a list, at one dispatch. Each goes by its name."""

    cases: Sequence[Case]  # of the problem's grids
    contingencies: Contingencies
    results: Mapping[str, ContingencyResult]
    proven: Collection[str]  # that no dispatch can secure them
    prices: Mapping[tuple[str, Limit], float]  # of the limits that bind, for each per unit

    def as_dict(self, otherwise: str, plain: float | None, price: float | None) -> dict[str, Any]:
        """`otherwise` is the reason for a contingency that has no result."""
        names, _, hopeless = self.contingencies
        secured = [k for k in names if k in self.results and self.results[k].is_secure]
        rest = names.keys() - secured
        return {
            "secured": secured,
            "unsecured": {k: self._reason(k) or otherwise for k in names if k in rest},
            "proven": [k for k in names if k in hopeless or k in self.proven],
            "binding": sorted(self._binding(rest), key=lambda each: -each["price"]),
            "objective_without": plain,
            "price": price,
        }

    def _finding(self, name: str, limit: Limit, excess: float) -> Finding:
        return limit.finding(excess, self.cases[self.contingencies.grid_of[name]].network.base_mva)

    def _reason(self, name: str) -> str | None:
        if reason := self.contingencies.hopeless.get(name):
            return f"{reason}, so it is proven that no dispatch can secure it"
        if (result := self.results.get(name)) is None:
            return None
        cause = "the power flow has no solution"
        if result.has_power_flow:
            limit, excess = next(iter((result.broken or result.still_broken).items()))
            cause = self._finding(name, limit, excess).as_broken()
        if result.breaks_no_new_limit:
            return f"{cause}; it breaks only limits that the intact grid must break too"
        return f"{cause}; {_UNSECURED[name in self.proven]}"

    def _binding(self, unsecured: Collection[str]) -> Iterator[dict[str, Any]]:
        for (name, limit), price in self.prices.items():
            if name not in unsecured:
                one = self._finding(name, limit, 1.0)
                yield {
                    "outage": name,
                    "element": one.element,
                    "quantity": one.quantity,
                    "price": price / one.amount,
                    "unit": one.unit,
                }
