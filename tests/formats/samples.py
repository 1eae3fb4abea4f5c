"""A small made-up grid, as MATPOWER text and as an Egret dictionary."""

import io
import re

import numpy as np
from egret.data.model_data import ModelData

from pyomo_orpd.formats.cases import read_case
from pyomo_orpd.formats.egret.reader import build_network

TEXT = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
10 3 0 0 0 0 1 1.02 0 110 1 1.1 0.9;
20 2 30 -5 0 0 1 1 -2 110 1 1.08 0.92;
35 1 40 12.5 1 10 2 0.99 -4 20 1 1.05 0.95;
];
mpc.gen = [
10 50 5 40 -20 1.02 50 1 100 5;
20 20 0 25 -25 1 50 1 150 0;
];
mpc.branch = [
10 20 0.03 0.04 0.02 75 0 0 0 0 1 -30 30;
20 35 0 0.1 0 0 0 0 0.95 0 1 -360 360;
10 35 0.01 0.2 0 60 70 80 1 3 1 -360 360;
];
mpc.gencost = [
2 100 0 3 0.02 15 7;
2 0 0 3 0 25 0;
];
"""
DC_LINE = "mpc.dcline = [10 35 1 9 8 7 6 1 1 -40 100 -5 10 -15 20 1 0.2];\n"


def tables():
    """The sample as arrays, without the reader's help."""
    found = re.findall(r"mpc\.(\w+) = \[\n(.*?)\]", TEXT, flags=re.S)
    matrices = {name: np.loadtxt(io.StringIO(rows.replace(";", ""))) for name, rows in found}
    return {"version": "2", "baseMVA": 50, **matrices}


def edited(old, new):
    assert TEXT.count(old) == 1
    return TEXT.replace(old, new)


def with_table(name, rows):
    return re.sub(rf"mpc\.{name} = \[.*?\]", f"mpc.{name} = [{rows}]", TEXT, flags=re.S)


def read(folder, text, name="small.m"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_case(path)


def network(folder, text):
    return build_network(read(folder, text))


def records(grid):
    """All that a network holds but its name, in a form that can be compared."""
    return {key: value for key, value in vars(grid).items() if key != "name"}


def by_hand():
    """A case as a person would type it: names, integers, and only the attributes that matter."""
    limits = {"v_min": 0.9, "v_max": 1.1}
    cost = {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": {1: 20}}
    unit = {"bus": "North", "p_min": 0, "p_max": 200, "p_cost": cost}
    elements = {
        "bus": {"North": dict(limits), "South": dict(limits)},
        "generator": {"coal": unit},
        "load": {"town": {"bus": "South", "p_load": 80, "q_load": 10}},
        "branch": {"tie": {"from_bus": "North", "to_bus": "South", "reactance": 0.25}},
    }
    return ModelData({"elements": elements, "system": {"baseMVA": 100, "reference_bus": "North"}})
