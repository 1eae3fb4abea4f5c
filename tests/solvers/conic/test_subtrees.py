"""A factorisation that is shared among cores gives the very numbers of one that is not."""

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.solvers.conic.hermitian import subtrees


@pytest.mark.slow
@pytest.mark.parametrize(("case", "relaxation"), [("case57", "sdr3"), ("case118", "tcr2")])
def test_the_bound_is_the_same_on_any_number_of_cores(case, relaxation, monkeypatch):
    share, used, bounds = subtrees.share, set(), set()

    def noting(fronts, cores):
        shares = share(fronts, cores)
        fronts_done = sorted(front for some in (*shares.of_cores, shares.top) for front in some)
        assert fronts_done == list(range(len(fronts.pivots)))
        used.add(len(shares.of_cores))
        return shares

    monkeypatch.setattr(subtrees, "share", noting)
    monkeypatch.setattr(subtrees, "WORTH_THREADS", 0)
    for cores in "125":
        monkeypatch.setenv("OMP_NUM_THREADS", cores)
        result = orpd.bound(case, relaxation=relaxation, solver="hermitian")
        assert result.certified
        bounds.add(result.lower_bound)
    assert used >= {1, 2, 5} and len(bounds) == 1
