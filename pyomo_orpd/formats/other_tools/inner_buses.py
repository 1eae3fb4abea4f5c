"""A point inside a piece of equipment, which the user's tool does not list as a bus."""

from typing import Any

# It has no limits of its own. These are as wide as any voltage that the buses around it could give
# it, and keep its products of voltages bounded.
_LIMITS = {"v_min": 0.5, "v_max": 1.5}


def inner_bus(base_kv: float, in_service: bool) -> dict[str, Any]:
    """Like a star point, it is no place to measure."""
    bus = {"base_kv": base_kv, "in_service": in_service, "matpower_bustype": "PQ"}
    return bus | {"is_star_point": True} | _LIMITS
