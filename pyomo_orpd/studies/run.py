"""`orpd.study`: check the inputs, take up saved work, and solve what is left."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any

from pyomo_orpd.blocks import objectives
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import ControlsError, ORPDError
from pyomo_orpd.formats.cases import CaseSource, FilePath
from pyomo_orpd.formats.controls_file import ControlsSource, read_controls
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.messages import warn
from pyomo_orpd.problems.options import Options
from pyomo_orpd.problems.problem import read_problem
from pyomo_orpd.scenarios.loads import LoadsSource
from pyomo_orpd.scenarios.outages import EACH, Outage, OutagesSource, outage_list
from pyomo_orpd.scenarios.sources import Scenarios, digest, scenarios_of
from pyomo_orpd.studies.result import StudyResult
from pyomo_orpd.studies.rows import Scenario, ScenarioRow, failure, solve_scenario
from pyomo_orpd.studies.store import Store
from pyomo_orpd.workers.isolation import undisturbed
from pyomo_orpd.workers.pools import ExecutorSource, Workers
from pyomo_orpd.workers.tasks import answers

MOST_WARNINGS = 5  # that a study repeats: each of a year's scenarios may have its own
_UNNAMED = "controls: "  # how a message begins if the controls did not come from a file


def study(
    data: CaseSource,
    objective: objectives.Objective | None = None,
    relaxation: str | None = None,
    *,
    loads: LoadsSource | None = None,
    outages: OutagesSource | None = None,
    save: FilePath | None = None,
    workers: int | None = None,
    executor: ExecutorSource = None,
    progress: bool | None = None,
    rounding: str = "dive",
    solver: str = "auto",
    controls: ControlsSource = None,
    gap: float | None = None,
    time_limit: float | None = None,
    fixed_power: bool = False,
    soft_limits: bool = False,
    secure: OutagesSource | None = None,
) -> StudyResult:
    """Solve many scenarios side by side, and collect their results in a table.

    The scenarios are the cases of a folder, the periods of a case with time series, or one case
    under `loads` and `outages`. Each outage is solved at each load level or period. Every scenario
    starts from the devices as the case has them, and one without a dispatch does not stop the rest.

    Parameters
    ----------
    data : str, path, dict or ModelData
        Anything that `read_case` takes, or a folder of case files.
    objective : str or dict, optional
        What to minimise: `"cost"`, `"loss"`, `"voltage"`, `"deviation"`, `"moves"` or
        `"reactive"`; a sum such as `"loss + 50*voltage"`; or weights by name. By default `"cost"`
        or, for a case without costs, `"loss"` with `fixed_power`. A folder has costs if any of its
        cases has.
    relaxation : {"tcr2", "tcr1", "sdr2", "sdr1", "sdr3"}, optional
        What gives the bound. By default `"tcr2"`, and then `"sdr3"` where the gap is above 0.1 %.
        A saved study that was begun with `"tcr2"` alone goes on so.
    loads : str, path, iterable of float or dict, optional
        Factors on every load, in a list or by the name of their scenario. Or a CSV or `.xlsx` file
        with the column `factor`; columns such as `p 9` and `q 9`, for bus 9 in MW and MVAr; or the
        columns `scenario`, `bus`, `p` and `q`. Not for a folder, or for a case with time series.
    outages : str, path, iterable or dict, optional
        What is out of service, in a list or by the name of its scenario. Each is a kind and a name,
        such as `"branch 7"`, or a list of those that go out together. The kinds are `branch`,
        `generator`, `shunt`, `load` and `dc_branch`. A branch may go by its buses: `"branch 4-5"`,
        or `"branch 4-5 #2"` for the second of parallel ones. Or a CSV or `.xlsx` file with a column
        for each kind; a `.con` file, for a PSS/E case; or `"branches"` or `"generators"`, for each
        in turn. Not for a folder.
    save : str or path, optional
        A JSON Lines file, to which each result is added as it finishes. The same call resumes from
        it, and solves only what is missing or has failed. Only one study at a time can use it.
    workers : int, optional
        The number of worker processes: by default, one for each processor. With 0, this process
        does the work. With an `executor`, this overrides the number of workers that it reports.
    executor : str, distributed.Client or concurrent.futures.Executor, optional
        Where to solve, in place of local processes. Text is the address of a Dask scheduler. A
        client or an executor is left running.
    progress : bool, optional
        Whether to show a progress bar. By default, it shows on a terminal.
    rounding : {"dive", "nearest"}, default "dive"
        How settings are chosen. A dive fixes devices a few at a time, and solves again in between;
        `"nearest"` rounds those of the relaxation all at once.
    solver : str, default "auto"
        The conic solver, as in `solve`.
    controls : str, path or dict, optional
        What may move, and within which limits: a TOML file, or a dictionary of the same shape.
    gap : float, optional
        In percent. Work on each scenario goes on until this gap is proven.
    time_limit : float, optional
        In seconds, for each scenario, which then gives its best so far.
    fixed_power : bool, default False
        Volt/VAR control: generators keep their active power, but for the slack, which therefore
        takes up each change of load and each generator that is lost.
    soft_limits : bool, default False
        Where no dispatch keeps all limits, find the one that breaks them least. Such a scenario
        has the status `least_violation`.
    secure : str, path, iterable or dict, optional
        Outages that the dispatch of each scenario must also survive, as for `solve`. They are given
        like `outages`, which are out already when a scenario is optimised.

    Returns
    -------
    StudyResult
        A row for each scenario. An error in one scenario is its row, with the status `failed`.

    Raises
    ------
    ORPDError
        Before any solve, if an input is wrong, or `save` is in use or holds a study of other
        inputs. Later, if the executor breaks or `save` cannot be written; what was saved can be
        resumed.

    Warns
    -----
    ORPDWarning
        The most common warnings of the scenarios, once each. The table has all of them.

    Examples
    --------
    >>> study = orpd.study("case14", "loss", loads={"night": 0.7, "peak": 1.1}, workers=0)
    >>> study.table.losses_mw.round(1).to_dict()
    {'night': 0.2, 'peak': 0.6}

    Branch 7 out, and then a branch and a generator together:

    >>> outages = ["branch 7", ["branch 3", "generator 5"]]
    >>> orpd.study("case14", outages=outages, workers=0).table.status.to_dict()
    {'branch 7': 'feasible', 'branch 3 + generator 5': 'feasible'}
    """
    Options(relaxation, solver, time_limit, rounding, gap)  # checks them
    where = Workers(workers, executor)
    options: dict[str, Any] = {
        "objective": None if objective is None else _weights(objective),
        "relaxation": relaxation,
        "rounding": rounding,
        "solver": solver,
        "gap": None if gap is None else float(gap),
        "time_limit": None if time_limit is None else float(time_limit),
        "fixed_power": bool(fixed_power),
        "soft_limits": bool(soft_limits),
        "secure": None,
    }
    scenarios, tables = scenarios_of(data, loads, outages), dict(read_controls(controls))
    with undisturbed():  # the scenarios will give the same warnings
        if objective is None and scenarios.has_costs():
            options["objective"] = _weights("cost")  # without costs, each solve says what it does
        _check(scenarios, options, tables, controls)
        options["secure"] = _to_secure(secure, scenarios)

    store = Store(_header(scenarios, options, tables))
    with nullcontext() if save is None else store.saving_to(save, scenarios.name):
        options["relaxation"] = store.header["options"].get("relaxation")
        _solve_rest(scenarios, options | {"controls": tables}, store, where, progress)
    _pass_on_warnings(store)
    return StudyResult(store)


def _weights(objective: objectives.Objective) -> dict[str, float]:
    return {name: float(weight) for name, weight in objectives.weights(objective).items()}


def _check(
    scenarios: Scenarios, options: dict[str, Any], tables: dict[str, Any], source: ControlsSource
) -> None:
    """Build a model to find faults early. It uses `tables`, as a pipe can be read only once."""
    objective, fixed_power = options["objective"], options["fixed_power"]
    try:
        scenarios.check(lambda case: read_problem(case, objective, tables, fixed_power).model())
    except ControlsError as error:
        if not isinstance(source, str | os.PathLike) or not str(error).startswith(_UNNAMED):
            raise
        raise ControlsError(f"{os.fsdecode(source)}: {str(error).removeprefix(_UNNAMED)}") from None


def _to_secure(source: OutagesSource | None, scenarios: Scenarios) -> str | list[Outage] | None:
    """Read a list of outages here, once, as workers may not share this machine's files."""
    if source is None or (isinstance(source, str) and source in EACH):
        return source
    return outage_list(source, Elements(scenarios.case(0)))


def _header(scenarios: Scenarios, options: dict[str, Any], controls: Any) -> dict[str, Any]:
    digests = scenarios.digests() | {"controls": digest([controls])}
    if isinstance(options["secure"], list):
        digests["outages to secure"] = digest(options["secure"])
        options = options | {"secure": "a list"}
    return {
        "case": scenarios.title,
        "objective_name": objectives.label(options["objective"] or {"loss": 1}),
        "scenarios": len(scenarios),
        "options": options,
        "digests": digests,
    }


def _solve_rest(
    scenarios: Scenarios,
    options: dict[str, Any],
    store: Store,
    where: Workers,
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

    def tasks() -> Iterator[Scenario]:
        for index in (each for each in range(len(scenarios)) if each not in done):
            try:
                with undisturbed() as warned:
                    data = scenarios.case(index)
            except ORPDError as error:
                keep(index, failure(error))
            else:
                yield Scenario(index, data, options, warned)

    with bar, where.open() as pool:
        lost = partial(failure, prefix="Tried twice: ")
        for task, row in answers(pool, solve_scenario, tasks(), Deadline(), if_lost=lost):
            keep(task.number, row | {"warnings": task.warnings + row["warnings"]})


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
        warn(message, stacklevel=3)
