"""What a result says of outages: which are secured, which are not and why, and what that costs."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pyomo_orpd.network.limits import Limit
from pyomo_orpd.network.outages.screening import Aftermath

UNSCREENED = "the run was stopped before its power flow"
_UNSECURED = {
    True: "no dispatch can secure it, which is proven",
    False: "no dispatch was found that secures it with the others, though none is ruled out",
}


class Verdicts(NamedTuple):
    """On the outages of a list, at one dispatch. Each is by its name."""

    names: Sequence[str]
    hopeless: Mapping[str, str]  # those that need no power flow, with the reason
    outcomes: Mapping[str, Aftermath]
    proven: Collection[str]  # that no dispatch can secure them
    prices: Mapping[tuple[str, Limit], float]  # of the limits that bind, for each per unit
    base_mva: float

    def as_dict(self, otherwise: str, plain: float | None, price: float | None) -> dict[str, Any]:
        """`otherwise` is the reason for an outage that has no outcome."""
        secured = [k for k in self.names if k in self.outcomes and self.outcomes[k].is_secure]
        rest = dict.fromkeys(self.names).keys() - secured
        return {
            "secured": secured,
            "unsecured": {k: self._reason(k) or otherwise for k in self.names if k in rest},
            "proven": [k for k in self.names if k in self.hopeless or k in self.proven],
            "binding": sorted(self._binding(rest), key=lambda each: -each["price"]),
            "objective_without": plain,
            "price": price,
        }

    def _reason(self, name: str) -> str | None:
        if name in self.hopeless:
            return f"{self.hopeless[name]}, so it is proven that no dispatch can secure it"
        if (outcome := self.outcomes.get(name)) is None:
            return None
        cause = "the power flow has no solution"
        if outcome.has_power_flow:
            limit, excess = next(iter(outcome.broken.items()))
            cause = limit.finding(excess, self.base_mva).as_broken()
        return f"{cause}; {_UNSECURED[name in self.proven]}"

    def _binding(self, unsecured: Collection[str]) -> Iterator[dict[str, Any]]:
        for (name, limit), price in self.prices.items():
            if name not in unsecured:
                one = limit.finding(1.0, self.base_mva)
                yield {
                    "outage": name,
                    "element": one.element,
                    "quantity": one.quantity,
                    "price": price / one.amount,
                    "unit": one.unit,
                }
