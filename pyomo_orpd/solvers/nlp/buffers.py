"""Call a CasADi function on NumPy's arrays, which its own conversions would take longer to copy."""

import casadi
import numpy as np

from pyomo_orpd.solvers.conic.problem import Vector


class Buffered:
    """Takes and gives the nonzeros of a function's inputs and outputs."""

    def __init__(self, function: casadi.Function) -> None:
        self._function = function
        self._buffer, self._run = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for index, array in enumerate(self._inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self._outputs):
            self._buffer.set_res(index, array.data)

    def __call__(self, *arguments: Vector | float) -> list[Vector]:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._run()
        return [array.copy() for array in self._outputs]
