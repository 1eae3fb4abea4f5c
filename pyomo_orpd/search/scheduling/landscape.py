"""What is known of each period's objective as a function of the settings, and a guess at the rest.

A solve at some settings gives a value and its slopes. With the curvature at the period's optimum
that is a bowl. The guess is the highest bowl, as limits that come into play only add to the value.
A solve that fails gives a *wall*: a plane beyond which others would too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

SAME = 1e-9  # in steps squared
STEEP = 30  # a step beyond a wall costs as much as this many along the most curved direction
WARY = 0.02  # in steps: settings this near a wall count as beyond it, as walls are not quite flat


class Sample(NamedTuple):
    """At `places`, a value and its slopes; or how far they are beyond a wall, and its normal."""

    places: Array
    value: float
    slopes: Array
    is_wall: bool = False
    # The controls whose devices were out of step. A current may circulate between such devices, so
    # the sample says nothing of the settings at which they are in step.
    out_of_step: tuple[int, ...] = ()


class Terrain(NamedTuple):
    """Of one period, with its devices free between their positions."""

    optimum: Sample
    curvature: Array
    low: Array  # the positions that its model allows
    high: Array


class Landscape:
    """Arrays are by period, then by sample if they have any, and last by control."""

    def __init__(self, surveys: Sequence[Terrain]) -> None:
        self.optimum = np.array([each.optimum.places for each in surveys])
        self.curvature = np.array([each.curvature for each in surveys])
        self._low, self._high = (np.array([each[k] for each in surveys]) for k in (2, 3))
        self._samples = [[each.optimum] for each in surveys]
        self._steep = STEEP * self.curvature.diagonal(0, 1, 2).max(axis=1, initial=0)
        self.add({})

    def add(self, samples: dict[int, Sample]) -> None:
        """By period."""
        for period, sample in samples.items():
            self._samples[period].append(sample)
        most = max(map(len, self._samples))
        rows = [[*each, *each[:1] * (most - len(each))] for each in self._samples]
        self._places, self._value, self._slopes, self._is_wall = (
            np.array([[sample[field] for sample in row] for row in rows]) for field in range(4)
        )
        self._bent = self._places @ self.curvature
        self._out_of_step = np.zeros(self._places.shape, bool)
        for period, row in enumerate(rows):
            for number, sample in enumerate(row):
                self._out_of_step[period, number, list(sample.out_of_step)] = True

    def bent(self, places: Array) -> Array:
        """The curvature times some settings, which `along` needs."""
        return np.einsum("tij,tj->ti", self.curvature, places)

    def along(
        self, places: Array, bent: Array, controls: Sequence[int], options: Array, caution: float
    ) -> Array:
        """By period and option, the guess where some controls take other places than these.

        `options` has the places of those controls, by period and option. With `caution`, the
        curvature counts that much more, which favours settings that have been solved. At −1 it does
        not count, which favours others.
        """
        apart, steps = places[:, None] - self._places, options - places[:, None, controls]
        pulled = bent[:, None] - self._bent
        own = self.curvature[:, controls][:, :, controls]
        squares = np.einsum("tjd,tjd->tj", apart, pulled)[..., None]
        squares = squares + 2 * pulled[..., controls] @ steps.swapaxes(1, 2)
        squares += np.einsum("tcd,tcd->tc", steps @ own, steps)[:, None]
        planes = (self._value + np.einsum("tjd,tjd->tj", apart, self._slopes))[..., None]
        planes = planes + self._slopes[..., controls] @ steps.swapaxes(1, 2)
        distances = (apart**2).sum(axis=2)[..., None] + (steps**2).sum(axis=2)[:, None]
        distances += 2 * apart[..., controls] @ steps.swapaxes(1, 2)
        is_there = distances < SAME
        if self._out_of_step.any():
            planes[self._has_come_into_step(apart, controls, options)] = -np.inf

        is_wall, steep = self._is_wall[..., None], (1 + max(caution, 0)) * self._steep[:, None]
        is_solved = is_there & ~is_wall
        guess = np.where(is_wall, -np.inf, planes + min(1, 1 + caution) * squares / 2).max(axis=1)
        guess += max(caution, 0) * np.where(is_wall, np.inf, squares).min(axis=1) / 2
        guess += steep * np.where(is_wall, np.maximum(planes + WARY, 0), 0).sum(axis=1)
        known = np.where(is_solved, planes, np.inf).min(axis=1)
        guess = np.where(is_solved.any(axis=1), known, guess)
        has_failed = (is_there & is_wall).any(axis=1)
        return guess + steep * (has_failed + STEEP * self.outside(controls, options))

    def _has_come_into_step(
        self, apart: Array, controls: Sequence[int], options: Array
    ) -> NDArray[np.bool_]:
        """Return, by period, sample and option, whether devices out of step there have moved."""
        others = np.delete(self._out_of_step & (apart**2 > SAME), controls, axis=2).any(axis=2)
        has_moved = (options[:, None] - self._places[:, :, None, controls]) ** 2 > SAME
        own = (has_moved & self._out_of_step[:, :, None, controls]).any(axis=3)
        return np.asarray(others[..., None] | own)

    def outside(self, controls: Sequence[int], options: Array) -> Array:
        """By period and option, the steps beyond what the period's model allows."""
        low, high = self._low[:, None, controls], self._high[:, None, controls]
        return abs(options - np.clip(options, low, high)).sum(axis=2)
