import os
import signal
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pyomo_orpd.problems import options

ROOT = Path(__file__).resolve().parents[1]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_interrupts():
    """A shell starts a background job with Ctrl-C ignored, and some tests end only on that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and tables that lies beside a developer's checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("needs the reference cases and tables in ../shared")
    return folder


@pytest.fixture
def tune(monkeypatch):
    """Gives a function that replaces some settings, as `tune(security={"most_dives": 1})`."""

    def tune(**changes):
        settings = options.SETTINGS
        for name, value in changes.items():
            is_record = isinstance(value, dict)
            value = replace(getattr(settings, name), **value) if is_record else value
            settings = replace(settings, **{name: value})
        monkeypatch.setattr(options, "SETTINGS", settings)

    return tune


@pytest.fixture
def as_if_large(monkeypatch, tune):
    """Small grids go the way of large ones: by the scout, with lazy rows, on two cores."""
    monkeypatch.setattr("pyomo_orpd.solvers.nlp.local.LARGE", 0)
    tune(large_grid=0)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")


@pytest.fixture
def piped():
    """Gives a path as a shell's `<(...)` does, for content that fits a pipe's buffer."""
    ends = []

    def piped(content):
        reading, writing = os.pipe()
        os.write(writing, content)
        os.close(writing)
        ends.append(reading)
        return f"/dev/fd/{reading}"

    yield piped
    for end in ends:
        os.close(end)
