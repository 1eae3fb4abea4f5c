"""The files that release 0.1.0 read and wrote, and how to hold today's output against them.

`files/valley.m` is a made-up grid. From it, `controls.toml`, `loads.csv` and `outages.csv`, the
release wrote the rest. None of them may be written again by a later release.

    info.json, written-controls.toml    info --controls --write-controls --json
    solve.json                          solve --controls --objective loss --json
    bound.json                          bound --controls --json
    study.jsonl, table.csv              study --controls --loads --outages --save --output
    solved.json, solved.m               the least cost, with the controls as `orpd` attributes
"""

import json
from pathlib import Path

import pytest

FILES = Path(__file__).with_name("files")
CASE, CONTROLS = str(FILES / "valley.m"), str(FILES / "controls.toml")
STATUSES = {"feasible": 4, "infeasible": 2}  # of the saved study


def saved_json(name):
    return json.loads((FILES / name).read_text(encoding="utf-8"))


def saved_rows():
    """The scenarios of the saved study."""
    lines = (FILES / "study.jsonl").read_text(encoding="utf-8").splitlines()
    return [json.loads(line) for line in lines[1:]]


def least_cost():
    return saved_json("solved.json")["system"]["total_cost"]


def assert_keeps(now, released, free=(), where="top"):
    """Each released key is there, with its type and value. Those that are `free` keep their type.

    New keys are allowed. Floats agree within what the solvers' tolerances leave open.
    """
    assert type(now) is type(released), where
    if isinstance(released, dict):
        assert released.keys() <= now.keys(), where
        for key, value in released.items():
            if key in free:
                assert type(now[key]) is type(value), f"{where}.{key}"
            else:
                assert_keeps(now[key], value, free, f"{where}.{key}")
    elif isinstance(released, list):
        assert len(now) == len(released), where
        for index, pair in enumerate(zip(now, released, strict=True)):
            assert_keeps(*pair, free, f"{where}[{index}]")
    elif isinstance(released, float):
        assert now == pytest.approx(released, rel=1e-6, abs=1e-3), where
    else:
        assert now == released, where


# Wording, timing and the choice of solver may change. So may the bound, if no relaxation is named.
FREE_IF_NAMED = {"message", "reason", "seconds", "solver"}
FREE = FREE_IF_NAMED | {"relaxation", "rank", "lower_bound", "gap_percent", "gap_mw"}
