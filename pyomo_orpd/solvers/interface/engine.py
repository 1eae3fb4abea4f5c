"""What a solver is asked and what it answers, through either of Pyomo's interfaces."""

import math
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from typing import Any, TextIO

import pyomo.environ as pyo
from pyomo.common.tee import TeeStream
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import ModelError

Multipliers = Mapping[str, Mapping[Any, float]]  # by name of suffix, then constraint or variable


@dataclass(frozen=True)
class Request:
    options: Mapping[str, Any]
    deadline: Deadline
    log: Sequence[TextIO]  # the streams that get the solver's log
    suffixes: Collection[str]  # those wanted, of the engine's own
    warmstart: bool


@dataclass
class Answer:
    condition: TerminationCondition
    message: str
    solver: str
    iterations: int
    sign: int  # −1 if the model is maximised; `value` and `bound` are of the minimisation
    value: float  # +∞ unless optimal
    load: Callable[[], None]  # puts the values into the model's variables
    multipliers: Multipliers  # empty unless optimal
    bound: float = -math.inf  # certified
    seconds: float = field(init=False)

    @property
    def optimal(self) -> bool:
        return self.condition == TerminationCondition.optimal


class Engine(ABC):
    name: str
    description: str
    suffixes: tuple[str, ...]  # the ones that it can fill
    warm_start_capable: bool

    @abstractmethod
    def version(self) -> tuple[int, ...] | None: ...

    @abstractmethod
    def _solve(self, model: pyo.Block, request: Request) -> Answer:
        """Solve without changing the model. The log, if one is wanted, goes to `sys.stdout`."""

    def solve(self, model: pyo.Block, request: Request) -> Answer:
        started = time.perf_counter()
        with _printing_to(request.log), request.deadline.raising_interrupts():
            answer = self._solve(model, request)
        answer.seconds = time.perf_counter() - started
        if answer.condition == TerminationCondition.maxIterations and request.deadline.passed:
            answer.condition = TerminationCondition.maxTimeLimit
        return answer


def check_model(model: object) -> None:
    if not isinstance(model, BlockData):
        kind = type(model).__name__
        raise ModelError(f"a solver takes a Pyomo model or one block of it, not {kind!r}")
    if not model.parent_component().is_constructed():
        raise ModelError(f"{model.name!r} is not constructed: solve what create_instance() returns")


@contextmanager
def _printing_to(streams: Sequence[TextIO]) -> Iterator[None]:
    if all(stream is sys.stdout for stream in streams):
        yield
        return
    with TeeStream(*streams) as tee, redirect_stdout(tee.STDOUT):
        yield
