"""The values that a case file can make. None is ever changed in place, so names may share them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

Matrix = np.ndarray  # always two-dimensional, of floats or booleans


@dataclass(frozen=True)
class Cell:
    rows: list[list["Value"]]


@dataclass(frozen=True)
class Ragged:
    """Rows of unequal length. MATLAB refuses them, but programs that write cases make them."""

    rows: list[list[float]]


Value = Matrix | str | Cell | Ragged | dict[str, Any]
