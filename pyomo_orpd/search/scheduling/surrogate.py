"""A cheap estimate of each period's objective, as a function of the controls' positions.

A solve at some positions gives a value and its slopes. With the curvature at the period's optimum,
that is a quadratic model. The estimate is the highest of those models, because limits that come
into play only add to the value. A solve that fails gives a *feasibility cut*: a plane beyond which
other solves would fail too.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

SAME = 1e-9  # in steps squared
STEEP = 30  # a step beyond a cut costs as much as this many along the most curved direction
WARY = 0.02  # in steps: positions this near a cut count as beyond it, as the true edge is curved


class Sample(NamedTuple):
    """A value and its slopes at some positions.

    For a feasibility cut, they are the distance beyond the cut and the cut's normal.
    """

    places: Array
    value: float
    slopes: Array
    is_cut: bool = False
    # The controls whose devices were out of step. A current may circulate between such devices, so
    # the sample says nothing of the settings at which they are in step.
    out_of_step: tuple[int, ...] = ()


class QuadraticModel(NamedTuple):
    """One period's objective near its optimum, with the devices free between their positions."""

    optimum: Sample
    curvature: Array
    low: Array  # the positions that the period's model allows
    high: Array


class Surrogate:
    """Its arrays are by period, then by sample if they have any, and last by control."""

    def __init__(self, models: Sequence[QuadraticModel]) -> None:
        self.optimum = np.array([each.optimum.places for each in models])
        self.curvature = np.array([each.curvature for each in models])
        self._low = np.array([each.low for each in models])
        self._high = np.array([each.high for each in models])
        self._samples = [[each.optimum] for each in models]
        self._steep = STEEP * self.curvature.diagonal(0, 1, 2).max(axis=1, initial=0)
        self.add({})

    def add(self, samples: Mapping[int, Sample]) -> None:
        """Add a sample to each of some periods."""
        for period, sample in samples.items():
            self._samples[period].append(sample)
        most = max(map(len, self._samples))
        rows = [[*each, *each[:1] * (most - len(each))] for each in self._samples]
        self._places, self._value, self._slopes, self._is_cut = (
            np.array([[sample[field] for sample in row] for row in rows]) for field in range(4)
        )
        self._curved = self._places @ self.curvature
        self._out_of_step = np.full(self._places.shape, False)
        for period, row in enumerate(rows):
            for number, sample in enumerate(row):
                self._out_of_step[period, number, list(sample.out_of_step)] = True

    def curved(self, places: Array) -> Array:
        """Return the curvature times some positions, which `estimates` needs."""
        return np.einsum("tij,tj->ti", self.curvature, places)

    def estimates(
        self, places: Array, curved: Array, moved: Sequence[int], options: Array, caution: float
    ) -> Array:
        """Estimate the objective, by period and option, if some controls leave these places.

        `options` has the new places of the `moved` controls, by period and option. A positive
        `caution` adds to the curvature, which favours settings that have been solved. At −1 the
        curvature does not count, which favours settings that have not.
        """
        # These arrays are by period, sample and option.
        apart, steps = places[:, None] - self._places, options - places[:, None, moved]
        own_curvature = self.curvature[:, moved][:, :, moved]
        squares = _squares(apart, curved[:, None] - self._curved, moved, steps, own_curvature)
        is_there = _squares(apart, apart, moved, steps, np.eye(len(moved))) < SAME
        planes = (self._value + np.einsum("tjd,tjd->tj", apart, self._slopes))[..., None]
        planes = planes + self._slopes[..., moved] @ steps.swapaxes(1, 2)
        if self._out_of_step.any():
            planes[self._has_come_into_step(apart, moved, options)] = -np.inf
        is_cut, steep = self._is_cut[..., None], (1 + max(caution, 0)) * self._steep[:, None]

        # The highest quadratic model, with caution for the distance to the nearest solved sample.
        guess = np.where(is_cut, -np.inf, planes + min(1, 1 + caution) * squares / 2).max(axis=1)
        guess += max(caution, 0) * np.where(is_cut, np.inf, squares).min(axis=1) / 2
        guess += steep * np.where(is_cut, np.maximum(planes + WARY, 0), 0).sum(axis=1)

        # Where these very settings have been tried, what was found counts instead.
        solved = np.where(is_there & ~is_cut, planes, np.inf).min(axis=1)
        guess = np.where(solved < np.inf, solved, guess)
        has_failed = (is_there & is_cut).any(axis=1)
        return guess + steep * (has_failed + STEEP * self.outside(moved, options))

    def outside(self, moved: Sequence[int], options: Array) -> Array:
        """Return, by period and option, the steps beyond what the period's model allows."""
        low, high = self._low[:, None, moved], self._high[:, None, moved]
        return abs(options - np.clip(options, low, high)).sum(axis=2)

    def _has_come_into_step(
        self, apart: Array, moved: Sequence[int], options: Array
    ) -> NDArray[np.bool_]:
        """Return, by period, sample and option, whether devices out of step there have moved."""
        others = np.delete(self._out_of_step & (apart**2 > SAME), moved, axis=2).any(axis=2)
        has_moved = (options[:, None] - self._places[:, :, None, moved]) ** 2 > SAME
        own = (has_moved & self._out_of_step[:, :, None, moved]).any(axis=3)
        return np.asarray(others)[..., None] | own


def _squares(
    apart: Array, weighted: Array, moved: Sequence[int], steps: Array, own: Array
) -> Array:
    """Return `(a + s)ᵀ·M·(a + s)`, for each sample's distance `a` and each option's step `s`.

    `weighted` is `M·a`, and `own` is the part of `M` that belongs to the moved controls.
    """
    squares = np.einsum("tjd,tjd->tj", apart, weighted)[..., None]
    squares = squares + 2 * weighted[..., moved] @ steps.swapaxes(1, 2)
    return squares + np.einsum("tcd,tcd->tc", steps @ own, steps)[:, None]
