"""Pyomo's writers, given a model that holds a cone."""

import io
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

import pyomo_orpd as orpd
from tests.helpers import relax


def correlation():
    m = pyo.ConcreteModel()
    m.r = pyo.Var(bounds=(-2, 2))
    m.mine = pyo.Constraint(expr=orpd.psd([[1, m.r], [m.r, 1]]))
    m.objective = pyo.Objective(expr=m.r)
    return m


@pytest.mark.parametrize("suffix", ["nl", "lp", "gms", "bar", "mps"])
def test_writing_a_relaxed_grid_names_the_cone_and_the_cure(tmp_path, suffix):
    relaxed = relax(orpd.create_model("case9"), "tcr2")
    with pytest.raises(orpd.ORPDError, match=r"'grid\..*cone.*orpd\.conic.*the exact model"):
        relaxed.write(str(tmp_path / f"relaxed.{suffix}"))


@pytest.mark.parametrize("suffix", ["nl", "lp", "gms", "bar", "mps"])
def test_only_an_active_cone_is_refused(tmp_path, suffix):
    m, path = correlation(), tmp_path / f"model.{suffix}"
    m.floor = pyo.Constraint(expr=m.r >= -1)
    with pytest.raises(orpd.ORPDError, match="'mine'"):
        m.write(str(path))
    m.mine.deactivate()
    m.write(str(path), io_options={"symbolic_solver_labels": True})
    assert "floor" in path.read_text()


def test_a_cone_is_not_compiled_into_a_matrix():
    with pytest.raises(orpd.ORPDError, match="'mine'"):
        LinearStandardFormCompiler().write(correlation())


def test_a_cone_inside_a_larger_expression_has_another_cure():
    m = correlation()
    m.mine.set_value(m.mine.body + m.r >= 0)
    with pytest.raises(orpd.ORPDError, match="diagonal"):
        pyo.SolverFactory("orpd.conic").solve(m)


def test_a_cone_can_be_printed_and_pickled():
    m, page = pickle.loads(pickle.dumps(correlation())), io.StringIO()
    m.pprint(ostream=page)
    assert str(m.mine.body) == "smallest_eigenvalue(1, r, 0.0, 1)"
    assert str(m.mine.body) in page.getvalue()
