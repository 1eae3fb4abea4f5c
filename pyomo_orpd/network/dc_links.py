"""What leaves a DC line, for the power `pf` that enters it at its from end."""

from pyomo_orpd.modeling import Expr, Range
from pyomo_orpd.network.equipment import DCLine


class DCLink(DCLine):
    """MATPOWER's law: the line loses `loss_constant + loss_factor·pf`, whatever the sign of pf."""

    __slots__ = ()

    @property
    def reverse_loss(self) -> float:
        """What it loses beyond that law, for each unit of power that leaves at the from end."""
        return 0.0

    @property
    def flow_limits(self) -> Range:
        """The range of `pf`."""
        return self.p_min, self.p_max

    def power_into_to_end(self, pf: float) -> float:
        return self.balance(pf, max(-pf, 0.0))

    def balance(self, pf: Expr, returned: Expr) -> Expr:
        """The power into the to end, where `returned` is the negative part of `pf`."""
        linear = self.loss_constant + (self.loss_factor - 1) * pf
        return linear + self.reverse_loss * returned if self.reverse_loss else linear


class TwoWayDCLink(DCLink):
    """Loses `loss_factor` of what is sent, from either end. The to end bears `loss_constant`.

    A negative `p_min` or `p_max` is still the `pf` at which MATPOWER's law meets the limit of the
    to end. Less than that arrives here, which `flow_limits` allows for.
    """

    __slots__ = ()

    @property
    def reverse_loss(self) -> float:
        efficiency = 1 - self.loss_factor
        return 1 / efficiency - efficiency

    @property
    def flow_limits(self) -> Range:
        shrinkage = (1 - self.loss_factor) ** 2
        low, high = (p * shrinkage if p < 0 else p for p in (self.p_min, self.p_max))
        return low, high


class AmendedDCLink(TwoWayDCLink):
    """A line in MATPOWER's terms, to which MATPOWER's law would give negative losses."""

    __slots__ = ()


def as_link(line: DCLine) -> DCLink:
    """A bare record follows MATPOWER's law."""
    return line if isinstance(line, DCLink) else DCLink(*line)
