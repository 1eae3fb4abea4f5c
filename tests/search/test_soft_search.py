"""With soft limits, a search that has little to gain is kept short."""

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.problems.model import create_model
from pyomo_orpd.search import dispatch
from tests import oracle


def dispatcher(case):
    model = create_model(case, controls=oracle.FEW_RATIOS)
    return dispatch.Dispatcher(model, Deadline(), lambda value: None)


def test_a_first_try_ends_once_continuous_settings_fail():
    case, iterations = oracle.small_grid(3), {}
    case["gen"][:, 8] = 20  # less than the load
    for persist in False, True:
        tried = dispatcher(case)
        tried.dive(None, persist)
        assert tried.search.best is None
        iterations[persist] = tried.search.solver.iterations
    assert iterations[False] < iterations[True]


def test_a_dive_is_short_if_there_is_a_dispatch_already(monkeypatch):
    asked, tried = [], dispatcher(oracle.small_grid(3))
    monkeypatch.setattr(tried, "_dive_from", lambda point, rounds=None: asked.append(rounds))
    tried.dive(None)
    first, asked[:] = asked[0], []
    assert tried.search.best is not None
    tried.dive(None)
    assert first is None and asked[0] < tried.search.settings.most_rounds
