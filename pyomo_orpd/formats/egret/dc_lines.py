"""What an Egret DC branch means, as a checked record in per unit."""

from math import inf

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.costs import per_unit_cost
from pyomo_orpd.formats.egret.elements import Element, finite, limit
from pyomo_orpd.formats.egret.records import ends, interval
from pyomo_orpd.network.dc_links import AmendedDCLink, DCLink, TwoWayDCLink


def dc_line(element: Element, base_mva: float) -> DCLink:
    """MATPOWER's law of losses holds unless it makes power at some flow within the limits."""
    constant, factor = finite(element, "loss_constant", 0.0), finite(element, "loss_factor", 0.0)
    if factor >= 1:
        raise CaseError(f"loss_factor must be below 1, not {factor:g}")
    record = DCLink
    flows = _flow_limits(element, constant, factor)
    if any(constant + (factor * flow if factor else 0.0) < 0 for flow in flows):  # negative losses
        if factor <= -1:
            raise CaseError(f"a loss_factor of {factor:g} makes power; give one from 0 to 1")
        # Egret's own lines have only a rating, and claim no law that would be overruled.
        is_egrets = element.get("p_min") is None and min(constant, factor) >= 0
        record = TwoWayDCLink if is_egrets else AmendedDCLink
        constant, factor = max(constant, 0.0), abs(factor)
    p_min, p_max = _flow_limits(element, constant, factor)
    return record(
        *ends(element),
        p_min / base_mva,
        p_max / base_mva,
        *_converter_limits(element, "qf", base_mva),
        *_converter_limits(element, "qt", base_mva),
        constant / base_mva,
        factor,
        per_unit_cost(element, "p_cost", base_mva),
    )


def _flow_limits(element: Element, constant: float, factor: float) -> tuple[float, float]:
    """As in MATPOWER, a negative limit holds at the to end, where such a flow enters the line."""
    p_min, p_max = (
        (power + constant) / (1 - factor) if power < 0 else power for power in _dc_limits(element)
    )
    if p_min > p_max:
        raise CaseError("with its losses, no flow lies between p_min and p_max")
    return p_min, p_max


def _dc_limits(element: Element) -> tuple[float, float]:
    """In MW. Egret's own DC lines have only a rating, and one of 0 carries nothing."""
    most = limit(element, "rating_long_term", inf)
    return interval(element, "p_min", "p_max", -most, most)


def _converter_limits(element: Element, end: str, base_mva: float) -> tuple[float, float]:
    low, high = interval(element, f"{end}_min", f"{end}_max", 0.0, 0.0)
    return low / base_mva, high / base_mva
