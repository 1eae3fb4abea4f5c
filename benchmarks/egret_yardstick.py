"""Egret's plain ACOPF, with no devices and no bound, as a yardstick of speed."""

import sys

from benchmarks.common import measure

EGRET = """
import sys, tempfile, time
import pyomo.environ as pyo
from egret.models.acopf import create_psv_acopf_model
from egret.parsers.matpower_parser import create_ModelData

data = create_ModelData(sys.argv[1])
started = time.perf_counter()
model, _ = create_psv_acopf_model(data)
if sys.argv[2] == "write":
    with tempfile.TemporaryDirectory() as folder:
        model.write(f"{folder}/acopf.nl")
    print(time.perf_counter() - started)
else:
    import pyomo_orpd
    pyo.assert_optimal_termination(pyo.SolverFactory("orpd.ipopt").solve(model))
"""


def egret_acopf(case, job, folder=None):
    """Build it, and "write" its NL file or "solve" it. `folder` may hold another `orpd.ipopt`."""
    run = measure([sys.executable, "-c", EGRET, case, job], folder=folder)
    assert run.code == 0, run.errors
    return run
