"""The discrete controls of a schedule, and what counts as a move of a control.

A control's *level* in a period is the position of its devices that are in service, or `AS_IT_IS`.
A *path* has a control's level for each period, and a *plan* has a column for each control's path.

A device that is out of service keeps its position. If the other devices of its control move in the
meantime, it must join them when it returns, and that is a move like any other.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Levels = NDArray[np.int64]
Costs = NDArray[np.float64]

# The devices are at their present settings, and those are not one allowed position. Such settings
# may be kept, but no move leads back to them.
AS_IT_IS = -1
# In steps. The mean position of devices that are out of step may be whole. It is then shifted by
# this much, which is too little to change an estimate, so that it is not taken for that position.
OUT_OF_STEP = 1e-3


class Member(NamedTuple):
    """A device that obeys a control."""

    home: int  # the allowed position that is nearest to its present setting
    offset: float  # in steps, from home to the present setting
    in_service: tuple[bool, ...]  # by period

    @property
    def start(self) -> int:
        return AS_IT_IS if self.offset else self.home


class ControlInPeriod(NamedTuple):
    """What the model of one period needs to know of a control."""

    name: str
    home: int  # of its first device that is in service
    offset: float  # in steps, from home to the level `AS_IT_IS`; 0 if the period has no such level
    reach: int  # no path is more steps than this from home in the period
    may_move: bool
    is_out_of_step: bool = False  # the present settings of its devices differ in position

    def place(self, level: int) -> float:
        """Return a level as a position, which may be fractional."""
        return self.home + self.offset if level == AS_IT_IS else level

    def choice(self, level: int) -> tuple[int, int]:
        """Return the values that a level gives to the variables `position` and `moved`."""
        return (self.home, 0) if level == AS_IT_IS else (level, 1)


@dataclass(frozen=True)
class ScheduledControl:
    """A discrete control over all periods.

    `max_moves` and `max_steps` limit each of its devices. The `price` is paid once for each period
    in which any of its devices moves.
    """

    name: str
    last: int
    members: tuple[Member, ...]
    max_moves: float
    max_steps: float
    price: float
    is_irregular: bool = False  # its positions may have any values, so any of them may be the best

    @cached_property
    def in_service(self) -> NDArray[np.bool_]:
        """Whether a device is in service, by period and member."""
        return np.array([member.in_service for member in self.members]).T

    @cached_property
    def by_period(self) -> list[ControlInPeriod]:
        """The control as each period has it. A device can move once in each period of service."""
        found = []
        for serving, chances in zip(self.in_service, self.in_service.cumsum(axis=0), strict=True):
            members = [(self.members[k], int(chances[k])) for k in np.flatnonzero(serving)]
            if not members:
                found.append(ControlInPeriod(self.name, self.members[0].home, 0.0, 0, False))
                continue
            home, offset = _present_position(present := [member for member, _ in members])
            reach = min(abs(member.home - home) + self._most_steps(n) for member, n in members)
            reach, may_move = min(reach, self.last), self.max_moves > 0
            spread = np.ptp([member.home + member.offset for member in present])
            is_out_of_step = bool(spread > OUT_OF_STEP)
            found.append(ControlInPeriod(self.name, home, offset, reach, may_move, is_out_of_step))
        return found

    @cached_property
    def unmoved(self) -> Levels:
        """The path without a move. All paths have its level where no device is in service."""
        return np.array([AS_IT_IS if each.offset else each.home for each in self.by_period])

    @cached_property
    def _present_places(self) -> Costs:
        return np.array([each.place(AS_IT_IS) for each in self.by_period])

    def places(self, levels: Levels) -> Costs:
        """Return levels as positions, which may be fractional. The last axis is the period."""
        return np.where(levels == AS_IT_IS, self._present_places, levels)

    def levels(self, low: float = 0, high: float = math.inf) -> Levels:
        """Return the levels between two positions, and those of the path without a move."""
        between = np.arange(max(0, math.floor(low)), math.ceil(min(high, self.last)) + 1)
        return np.union1d(between, self.unmoved).astype(int)

    def device_moves(self, path: Levels) -> NDArray[np.bool_]:
        """Return whether a device moves on a path, by period and member."""
        moves = np.zeros_like(self.in_service)
        for k, (member, serving) in enumerate(zip(self.members, self.in_service.T, strict=True)):
            own = np.where(path == AS_IT_IS, member.start, path)[serving]
            moves[serving, k] = own != np.append(member.start, own[:-1])
        return moves

    def moves(self, path: Levels) -> NDArray[np.bool_]:
        """Return whether any device moves on a path, by period."""
        return np.asarray(self.device_moves(path).any(axis=1))

    def _most_steps(self, periods: int) -> int:
        """Return how far a device can go in so many periods of service."""
        return int(min(self.max_steps, self.last) * min(periods, self.max_moves))


def _present_position(members: list[Member]) -> tuple[int, float]:
    """Return the first device's home, and the steps from there to the devices' mean position."""
    home = members[0].home
    if all(member.start == home for member in members):
        return home, 0.0
    offset = fmean(member.home - home + member.offset for member in members)
    is_whole = abs(offset - round(offset)) < OUT_OF_STEP
    return home, round(offset) + OUT_OF_STEP if is_whole else offset
