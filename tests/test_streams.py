"""The command with an output that is full or closed, and with Ctrl-C while it is importing."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_orpd as orpd
from tests.studies.grids import tiny

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux's devices")

SCRIPT = "import sys\nfrom pyomo_orpd.cli import main\nsys.exit(main())\n"  # as pip writes it
# Stands in for a library that is loading when Ctrl-C comes, and that hides it.
PRESSING = """\
import signal
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    raise ImportError("the program got its KeyboardInterrupt") from None
"""


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(orpd.__file__).parents[1]))
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)


def python(line):
    """With the shell's redirections, and with Ctrl-C on even if this run ignores it."""
    return subprocess.run(
        ["sh", "-c", f'exec "$0" {line}', sys.executable],
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.mark.slow
@pytest.mark.parametrize("line", ["info tiny.json --json >/dev/full", "--help >&-"])
def test_an_answer_that_cannot_be_written_is_one_line_of_error(line):
    orpd.write_case(tiny(), "tiny.json")
    ended = python(f"-m pyomo_orpd {line}")
    assert ended.returncode == 2 and ended.stderr.count("\n") == 1
    assert ended.stderr.startswith("pyomo-orpd: error: cannot write standard output: ")


@pytest.mark.slow
@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-"])
def test_a_warning_that_cannot_be_written_neither_stops_nor_spoils_the_answer(redirection):
    data = tiny()
    data.data["elements"]["storage"] = {"battery": {"bus": "2"}}
    orpd.write_case(data, "tiny.json")
    ended = python(f"-m pyomo_orpd bound tiny.json --json {redirection}")
    assert (ended.returncode, json.loads(ended.stdout)["status"]) == (0, "bounded")


@pytest.mark.parametrize("start", ["-m pyomo_orpd", "-Bmpyomo_orpd", "pyomo-orpd"])
def test_ctrl_c_during_imports_ends_the_command_in_one_line(start):
    Path("pyomo-orpd").write_text(SCRIPT)
    Path("pyomo.py").write_text(PRESSING)
    ended = python(f"{start} info case9")
    assert (ended.returncode, ended.stderr) == (130, "pyomo-orpd: interrupted\n")


@pytest.mark.parametrize("start", ["-m own pyomo_orpd", "own/__init__.py"])
def test_ctrl_c_during_imports_is_left_to_any_other_program(start):
    Path("own").mkdir()
    Path("own/__init__.py").write_text("import pyomo_orpd")
    for folder in ".", "own":
        Path(folder, "pyomo.py").write_text(PRESSING)
    assert "the program got its KeyboardInterrupt" in python(start).stderr
