import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
def as_if_large(monkeypatch):
    """Small grids go the way of large ones: by the scout, with lazy rows, on two cores."""
    monkeypatch.setattr("pyomo_orpd.solvers.nlp.local.LARGE", 0)
    monkeypatch.setattr("pyomo_orpd.problems.run.LARGE", 0)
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
