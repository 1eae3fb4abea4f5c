import pytest

from pyomo_orpd.studies import rows


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def solved(monkeypatch):
    """The active power of the first load in each case that this process solves."""
    loads, solve = [], rows.solve

    def spy(data, **options):
        loads.append(data.data["elements"]["load"]["a"]["p_load"])
        return solve(data, **options)

    monkeypatch.setattr(rows, "solve", spy)
    return loads
