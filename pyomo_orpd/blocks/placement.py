"""Where each of SDR3's additions goes in a grid."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Placement:
    """Names of elements. With none, a relaxation is as the paper has it."""

    chords: Collection[str] = ()  # tap changers
    current_limits: Collection[str] = ()  # branches
    angle_cuts: Collection[str] = ()  # branches
    injections: Collection[str] = ()  # buses
    pieces: Mapping[str, int] = field(default_factory=dict)  # by tap changer, how many
