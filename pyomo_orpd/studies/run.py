"""`orpd.study`: check the inputs, take up saved work, and solve what is left."""

import warnings
from collections import Counter
from typing import Any

from pyomo_orpd.blocks import objectives
from pyomo_orpd.errors import ORPDWarning
from pyomo_orpd.formats.cases import FilePath
from pyomo_orpd.formats.controls_file import ControlsSource, add_controls
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.problems.model import create_model
from pyomo_orpd.problems.operating_point import check_options
from pyomo_orpd.solvers.conic import mosek_licence
from pyomo_orpd.studies.driver import Driver
from pyomo_orpd.studies.executors import check_workers, open_pool
from pyomo_orpd.studies.loads import LoadsSource
from pyomo_orpd.studies.outages import OutagesSource
from pyomo_orpd.studies.result import StudyResult
from pyomo_orpd.studies.rows import ScenarioRow, undisturbed
from pyomo_orpd.studies.scenarios import Scenarios, digest, scenarios_of
from pyomo_orpd.studies.store import Store

MOST_WARNINGS = 5  # that a study repeats: each of a year's scenarios may have its own


def study(
    data: Any,
    objective: objectives.Objective = "cost",
    relaxation: str = "tcr2",
    *,
    loads: LoadsSource | None = None,
    outages: OutagesSource | None = None,
    save: FilePath | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    rounding: str = "dive",
    solver: str = "auto",
    controls: ControlsSource = None,
    gap: float | None = None,
    time_limit: float | None = None,
) -> StudyResult:
    """Solve each case of a folder, each period of a case, or a case under `loads` and `outages`.

    Each result is added to the file `save` as it finishes, and the same call resumes from there.
    There is a worker process for each processor unless `workers` says otherwise; with 0, this
    process does the work. `executor` is a Dask address or client, or a `concurrent.futures`
    executor. The progress bar shows on a terminal by default. The other options are those of
    `solve`, for each scenario.
    """
    check_options(relaxation, solver, rounding, gap, time_limit)
    check_workers(workers, executor)
    if workers != 0 or executor is not None:
        mosek_licence.give_back()  # the workers need the tokens, and this process does not
    options = {
        "objective": {name: float(w) for name, w in objectives.weights(objective).items()},
        "relaxation": relaxation,
        "rounding": rounding,
        "solver": solver,
        "gap": None if gap is None else float(gap),
        "time_limit": None if time_limit is None else float(time_limit),
    }
    scenarios, tables = scenarios_of(data, loads, outages), _control_tables(controls)
    with undisturbed():  # the scenarios will give the same warnings
        scenarios.check(lambda case: create_model(case, objective, controls))

    store = Store(_header(scenarios, options, tables))
    if save is not None:
        store.save_to(save)
    _solve_rest(scenarios, options | {"controls": tables}, store, (workers, executor), progress)
    _pass_on_warnings(store)
    return StudyResult(store)


def _control_tables(controls: ControlsSource) -> dict[str, Any]:
    """Read once, here: a worker may not see the file, and the file may change meanwhile."""
    nested: dict[str, Any] = {}
    add_controls(given := ControlTables(), controls)
    for path, table in given.tables.items():
        section = nested.setdefault(path[0], {})
        section.update({path[1]: table} if len(path) > 1 else table)
    return nested


def _header(scenarios: Scenarios, options: dict[str, Any], controls: Any) -> dict[str, Any]:
    return {
        "case": scenarios.title,
        "objective_name": objectives.label(options["objective"]),
        "scenarios": len(scenarios),
        "options": options,
        "digests": scenarios.digests() | {"controls": digest([controls])},
    }


def _solve_rest(
    scenarios: Scenarios,
    options: dict[str, Any],
    store: Store,
    where: tuple[int | None, Any],
    progress: bool | None,
) -> None:
    from tqdm import tqdm

    # A failure may have been the machine's, so it gets another chance.
    done = {row["index"] for row in store.rows() if row["status"] != "failed"}
    if len(done) == len(scenarios):
        return
    hidden = None if progress is None else not progress
    bar = tqdm(total=len(scenarios), initial=len(done), unit="scenario", disable=hidden)

    def keep(index: int, row: ScenarioRow) -> None:
        store.add({"index": index, "scenario": scenarios.name(index)} | row)
        bar.update()

    with bar, open_pool(*where) as pool:
        rest = (index for index in range(len(scenarios)) if index not in done)
        Driver(scenarios, options, pool, keep).run(rest)


def _pass_on_warnings(store: Store) -> None:
    counts: Counter[str] = Counter()
    first: dict[str, str] = {}
    for row in store.rows():
        counts.update(row["warnings"])
        for message in row["warnings"]:
            first.setdefault(message, row["scenario"])
    messages = [
        f"{message} (scenario {first[message]!r}{f' and {count - 1} more' * (count > 1)})"
        for message, count in counts.most_common(MOST_WARNINGS)
    ]
    if len(counts) > MOST_WARNINGS:
        messages.append(f"the table's warnings column has {len(counts) - MOST_WARNINGS} more")
    for message in messages:
        warnings.warn(message, ORPDWarning, stacklevel=3)
