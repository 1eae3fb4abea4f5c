"""The checker passes PYPOWER's optimum of a small grid, and no spoiled copy of it."""

import copy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_cost as co
from pypower import idx_gen as gn
from pypower.api import ppoption, runopf

from benchmarks import checker
from benchmarks.plain_case import TABLES, Unreadable
from tests.oracle import SHUNT, TAP, small_grid

LINE, SHIFTER, OPEN_BRANCH, STOPPED_UNIT, ISOLATED_BUS = 0, 5, 6, 2, 4  # rows
NUDGE = 1e-5  # per unit or radians: ten times the checker's tolerance
MEGAWATTS, DEGREES = 100 * NUDGE, np.degrees(NUDGE)


def tables(case):
    return {name: np.array(case[name], float, ndmin=2) for name in TABLES}


def grid():
    """With a phase shifter, gaps in its bus numbers, and one of each element out of service."""
    case = small_grid(awkward=True)
    for name in "bus", "gen", "branch", "gencost":
        case[name] = np.vstack([case[name], case[name][SHUNT if name == "bus" else 1]])
    case["bus"][ISOLATED_BUS, [bs.BUS_I, bs.BUS_TYPE]] = 5, bs.NONE
    case["gen"][STOPPED_UNIT, gn.GEN_STATUS] = case["branch"][OPEN_BRANCH, br.BR_STATUS] = 0
    case["branch"][2, [br.RATE_A, br.ANGMIN, br.ANGMAX]] = 0  # no limits
    case["bus"][:, bs.BUS_I] *= 10
    case["gen"][:, gn.GEN_BUS] *= 10
    case["branch"][:, [br.F_BUS, br.T_BUS]] *= 10
    return case


@pytest.fixture(scope="module")
def optimum():
    """With the tap moved to an allowed ratio, and the shunt off."""
    case = grid()
    case["branch"][TAP, br.TAP], case["bus"][SHUNT, [bs.GS, bs.BS]] = 0.9875, 0
    solved = runopf(case, ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_FEASTOL=1e-10))
    assert solved["success"]
    solved["gen"][:2, gn.VG] = solved["bus"][[0, 3], bs.VM]
    return solved


@pytest.fixture
def original():
    return tables(grid())


@pytest.fixture
def solved(optimum):
    return tables(optimum)


def rules_broken(*arguments):
    return {fault.split(":")[0] for fault in checker.faults(*arguments)}


def test_a_true_solution_passes(original, solved, optimum):
    generation = optimum["gen"][:STOPPED_UNIT, gn.PG].sum()
    solved["gen"][STOPPED_UNIT, gn.PG] = 1000  # it does not count
    assert checker.faults(original, solved, "cost", optimum["f"]) == []
    assert checker.faults(original, solved, "loss", generation) == []


@pytest.mark.parametrize(("objective", "factor"), [("cost", 1 - 1e-7), ("loss", 1)])
def test_a_wrong_objective_fails(original, solved, optimum, objective, factor):
    assert rules_broken(original, solved, objective, optimum["f"] * factor) == {"objective"}


@pytest.mark.parametrize(
    ("table", "row", "column", "change", "rule"),
    [
        ("gen", 0, gn.PG, MEGAWATTS, "active balance"),
        ("gen", 1, gn.QG, -MEGAWATTS, "reactive balance"),
        ("bus", 1, bs.VA, DEGREES, "active balance"),
        ("bus", 1, bs.VM, -NUDGE, "reactive balance"),
        ("bus", 1, bs.VM, np.nan, "voltage limit"),
        ("gen", 0, gn.VG, NUDGE, "voltage set point"),
        ("branch", LINE, br.PF, MEGAWATTS, "written flow"),
        ("branch", LINE, br.QT, MEGAWATTS, "written flow"),
        ("branch", TAP, br.TAP, 1e-7, "tap position"),
        ("branch", TAP, br.TAP, 10 * 0.0125, "tap position"),  # one step beyond 1.1
        ("branch", TAP, br.TAP, 0.0125, "reactive balance"),  # allowed, but not what was solved
        ("branch", LINE, br.TAP, 1, "fixed ratio"),
        ("branch", SHIFTER, br.TAP, 0.02, "fixed ratio"),
        ("branch", OPEN_BRANCH, br.TAP, 0.0125, "fixed ratio"),
        ("bus", SHUNT, bs.BS, 5, "shunt setting"),
        ("bus", SHUNT, bs.GS, 0.01, "shunt setting"),
        ("bus", 1, bs.BS, 5, "shunt setting"),
        ("bus", ISOLATED_BUS, bs.BS, 5, "fixed shunt"),
        ("bus", 1, bs.PD, -1e-9, "changed data"),
        ("bus", 1, bs.VMAX, 0.1, "changed data"),
        ("gen", STOPPED_UNIT, gn.GEN_STATUS, 1, "changed data"),
        ("branch", LINE, br.BR_R, 1e-9, "changed data"),
        ("branch", LINE, br.RATE_A, 1, "changed data"),
        ("branch", LINE, br.ANGMAX, 1, "changed data"),
        ("branch", SHIFTER, br.SHIFT, 1, "changed data"),
        ("gencost", 0, co.COST, -0.001, "changed data"),
        ("baseMVA", 0, 0, 1, "changed data"),
    ],
)
def test_a_spoiled_value_fails(original, solved, table, row, column, change, rule):
    solved[table][row, column] += change
    assert rule in rules_broken(original, solved)


@pytest.mark.parametrize(
    ("table", "value", "lower", "upper", "nudge", "rule"),
    [
        ("bus", bs.VM, bs.VMIN, bs.VMAX, NUDGE, "voltage limit"),
        ("gen", gn.PG, gn.PMIN, gn.PMAX, MEGAWATTS, "active limit"),
        ("gen", gn.QG, gn.QMIN, gn.QMAX, MEGAWATTS, "reactive limit"),
    ],
)
def test_a_value_beyond_either_limit_fails(
    original, solved, table, value, lower, upper, nudge, rule
):
    for limit, excess in (lower, nudge), (upper, -nudge):
        cases = copy.deepcopy((original, solved))
        for case in cases:
            case[table][1, limit] = solved[table][1, value] + excess
        assert rules_broken(*cases) == {rule}


@pytest.mark.parametrize(("limit", "excess"), [(br.ANGMIN, DEGREES), (br.ANGMAX, -DEGREES)])
def test_an_angle_beyond_either_limit_fails(original, solved, limit, excess):
    difference = solved["bus"][0, bs.VA] - solved["bus"][1, bs.VA]
    original["branch"][LINE, limit] = solved["branch"][LINE, limit] = difference + excess
    assert rules_broken(original, solved) == {"angle limit"}


@pytest.mark.parametrize(("end", "other_end"), [(br.PF, br.PT), (br.PT, br.PF)])
def test_an_overload_at_one_end_alone_fails(original, solved, end, other_end):
    here, there = (np.hypot(*solved["branch"][:, p : p + 2].T) for p in (end, other_end))
    row = np.argmax(here - there)
    rating = here[row] - MEGAWATTS
    assert there[row] < rating
    original["branch"][row, br.RATE_A] = solved["branch"][row, br.RATE_A] = rating
    assert rules_broken(original, solved) == {"rating"}


def test_other_spellings_of_the_same_data_are_no_change(original, solved):
    original["gencost"] = np.pad(original["gencost"], [(0, 0), (0, 2)], constant_values=7)
    solved["branch"][2, [br.ANGMIN, br.ANGMAX]] = -360, 360
    assert checker.faults(original, solved) == []


def test_a_lost_row_or_field_fails(original, solved):
    assert rules_broken(original, solved | {"branch": solved["branch"][:-1]}) == {"changed data"}
    assert rules_broken(original | {"bus_name": np.array(["'A'"])}, solved) == {"changed data"}


def test_a_case_beyond_the_papers_model_gets_no_verdict(original, solved):
    curved, piecewise = original["gen"].copy(), original["gencost"].copy()
    curved[0, gn.PC2], piecewise[0, co.MODEL] = 100, co.PW_LINEAR
    for change, feature in [
        ({"dcline": np.ones((1, 17))}, "DC lines"),
        ({"gen": curved}, "capability curves"),
        ({"gencost": piecewise}, "not polynomials"),
        ({"gencost": np.vstack([original["gencost"]] * 2)}, "one for each generator"),
    ]:
        with pytest.raises(Unreadable, match=feature):
            checker.faults(original | change, solved | change)


def test_the_command_gives_its_verdict_as_its_status(original, solved, optimum, tmp_path, capsys):
    paths = [str(tmp_path / "original.m"), str(tmp_path / "solved.m")]
    for path, case in zip(paths, (original, solved), strict=True):
        with open(path, "w") as file:
            for name, table in case.items():
                np.savetxt(file, table, header=f"mpc.{name} = [", footer="];", comments="")
    assert checker.main([*paths, "--expect", str(optimum["f"])]) == 0
    assert checker.main([*paths, "--expect", "1"]) == 1
    assert checker.main([paths[0], str(tmp_path / "absent.m")]) == 2
    output, errors = capsys.readouterr()
    assert "objective: the cost is" in output and "absent.m: No such file" in errors


def test_the_checker_imports_nothing_of_the_package():
    ours = {"pyomo_orpd", "pyomo", "egret"}
    code = f"import sys, benchmarks.checker; print(*{ours} & set(sys.modules))"
    folder = Path(checker.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=folder).strip() == b""
