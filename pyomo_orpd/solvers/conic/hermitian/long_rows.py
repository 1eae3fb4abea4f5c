"""A long inequality would fill the Schur complement. As an equation, it only borders it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_orpd.solvers.conic.problem import ConicProblem, Iterate, Settings, Start

LONG = 24  # entries: a row of n fills n² places, while an equation and a slack add two unknowns


class LongRows:
    def __init__(self, problem: ConicProblem) -> None:
        matrix, (height, self._width) = problem.matrix, problem.matrix.shape
        lengths = np.diff(matrix.indptr)[problem.zeros : problem.linear]
        rows = problem.zeros + np.flatnonzero(lengths > LONG)
        self.problem, self._rows = problem, rows
        self._long = matrix[rows], problem.constant[rows]
        if not len(rows):
            return
        # The slack takes the row's place in the cone, and so has its multiplier.
        slacks = sparse.csr_array(
            (np.ones(len(rows)), (rows, range(len(rows)))), (height, len(rows))
        )
        others = np.isin(np.arange(height), rows, invert=True)
        self.problem = replace(
            problem,
            cost=np.concatenate([problem.cost, np.zeros(len(rows))]),
            matrix=sparse.hstack([sparse.diags_array(others * 1.0) @ matrix, slacks], format="csr"),
            constant=problem.constant * others,
        ).with_equations(sparse.hstack([matrix[rows], -slacks[rows]]), problem.constant[rows])

    def apply(self, settings: Settings) -> Settings:
        if settings.start is None:
            return settings
        (x, y, gap), (matrix, constant) = settings.start, self._long
        x, y = np.concatenate([x, matrix @ x + constant]), np.concatenate([y[self._rows], y])
        return replace(settings, start=Start(x, y, gap))

    def undo(self, iterate: Iterate) -> Iterate:
        return iterate._replace(x=iterate.x[: self._width], y=iterate.y[len(self._rows) :])
