"""Hand scenarios to workers a few at a time, and collect their rows."""

from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.scenarios.sources import Scenarios
from pyomo_orpd.studies.rows import ScenarioRow, failure, solve_scenario
from pyomo_orpd.workers.isolation import undisturbed
from pyomo_orpd.workers.pools import Pool

_PATIENCE = 10  # seconds without a result before the pool is asked again: no load on a scheduler


class Driver:
    def __init__(
        self,
        scenarios: Scenarios,
        options: dict[str, Any],
        pool: Pool,
        keep: Callable[[int, ScenarioRow], None],
    ) -> None:
        self._scenarios, self._options, self._pool, self._keep = scenarios, options, pool, keep
        self._running: dict[Future, tuple[int, list[str]]] = {}  # and the warnings from reading
        self._lost: list[int] = []

    def run(self, indices: Iterable[int]) -> None:
        """A scenario whose worker dies gets a second try, alone: another may have been at fault."""
        try:
            for index in indices:
                self._submit(index)
                while self._running and len(self._running) >= self._ask(self._pool.window):
                    self._collect()
            while self._running:
                self._collect()
            for index in sorted(self._lost):
                self._submit(index)
                self._collect(last_try=True)
        finally:
            for future in self._running:
                future.cancel()

    def _submit(self, index: int) -> None:
        try:
            with undisturbed() as warned:
                data = self._scenarios.case(index)
        except ORPDError as error:
            self._keep(index, failure(error))
        else:
            future = self._ask(self._pool.executor.submit, solve_scenario, data, self._options)
            self._running[future] = index, warned

    def _collect(self, last_try: bool = False) -> None:
        while not (done := wait(self._running, _PATIENCE, FIRST_COMPLETED).done):
            self._ask(self._pool.window)  # a cluster that has lost all its workers then says so
        for future in done:
            index, warned = self._running.pop(future)
            try:
                row = future.result()
            except (Exception, CancelledError) as error:
                if not last_try:
                    self._lost.append(index)
                    continue
                row = failure(error)
                row["reason"] = f"Tried twice: {row['reason']}"
            self._keep(index, row | {"warnings": warned + row["warnings"]})

    def _ask(self, request: Callable[..., Any], *arguments: Any) -> Any:
        """Executors raise whatever they like once they are broken or closed."""
        try:
            return request(*arguments)
        except Exception as error:
            for future, (index, _) in self._running.items():
                if future.done() and not future.cancelled() and not future.exception():
                    self._keep(index, future.result())
            raise ORPDError(f"the executor takes no more work: {error}") from error
