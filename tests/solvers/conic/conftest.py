import pytest

from pyomo_orpd.solvers.conic import notices


@pytest.fixture
def told(monkeypatch, capsys):
    """A function that gives the lines of standard error so far, as if none had gone before."""
    monkeypatch.setattr(notices, "_given", set())

    def lines():
        printed = capsys.readouterr()
        assert printed.out == ""
        return printed.err.splitlines()

    return lines
