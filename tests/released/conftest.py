import shutil

import pytest

import pyomo_orpd as orpd
from tests.released.saved import CASE, CONTROLS, FILES


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with copies of the release's files."""
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def result():
    return orpd.solve(CASE, controls=CONTROLS)


@pytest.fixture
def model():
    return orpd.create_model(CASE, controls=CONTROLS)


@pytest.fixture
def overloaded():
    """The grid, with more reactive load than it can carry."""
    data = orpd.read_case(CASE)
    data.data["elements"]["load"]["load_5"]["q_load"] = 200.0
    return data
