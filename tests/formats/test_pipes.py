"""Cases and controls from pipes, which give their content once and have no telling name."""

import gzip
import io
import json
import os
import subprocess
import sys
import threading

import pytest
import scipy.io

import pyomo_orpd as orpd
from pyomo_orpd.formats import controls_file
from pyomo_orpd.formats.loading import load_case
from tests.formats.samples import TEXT, read, tables

pytestmark = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs POSIX pipes")

RATIOS = b"[taps]\nratios = [0.95, 1.0]\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("form", ["m", "m utf-16", "mat", "json utf-8-sig", "json utf-16"])
def test_the_content_tells_the_format(tmp_path, piped, form, pack):
    expected = read(tmp_path, TEXT).data
    kind, *encoding = form.split()
    scipy.io.savemat(mat := io.BytesIO(), {"mpc": tables()})
    text = TEXT if kind == "m" else "\n " + json.dumps(expected)
    content = mat.getvalue() if kind == "mat" else text.encode(*encoding)
    assert orpd.read_case(piped(pack(content))).data["elements"] == expected["elements"]


@pytest.mark.parametrize("name", ["grid", "grid.m"])
def test_a_named_pipe_is_read_to_its_end(tmp_path, name):
    os.mkfifo(path := tmp_path / name)
    text = "% more than a pipe holds\n" * 10_000 + TEXT
    threading.Thread(target=path.write_text, args=(text,), daemon=True).start()
    assert list(orpd.read_case(path).data["elements"]["bus"]) == ["10", "20", "35"]


def test_a_piped_case_loads_only_installed_ones(tmp_path, piped, monkeypatch):
    (tmp_path / "small.m").write_text(TEXT)
    monkeypatch.chdir(tmp_path)
    assert len(orpd.read_case(piped(b"mpc = case9;")).data["elements"]["bus"]) == 9
    with pytest.raises(orpd.CaseError, match="a pipe has no folder"):
        orpd.read_case(piped(b"mpc = loadcase('small');"))


def test_controls_from_a_pipe_count_and_cannot_be_read_twice(piped):
    path = piped(RATIOS)
    assert load_case("case14", path).taps["8"].settings == (0.95, 1.0)
    with pytest.raises(orpd.ControlsError, match="nothing came through the pipe"):
        load_case("case14", path)


def test_an_empty_file_of_controls_sets_nothing(tmp_path):
    (tmp_path / "empty.toml").touch()
    for path in tmp_path / "empty.toml", os.devnull:
        assert load_case("case14", path).controls.tables == {}


@pytest.mark.slow
def test_the_command_reads_a_redirected_case_and_piped_controls(tmp_path, piped):
    (tmp_path / "small.m").write_text(TEXT)
    controls = piped(RATIOS)
    command = [sys.executable, "-m", "pyomo_orpd", "info", "/dev/stdin", "--controls", controls]
    with open(tmp_path / "small.m") as case:
        kept = [int(os.path.basename(controls))]
        done = subprocess.run([*command, "--json"], stdin=case, pass_fds=kept, capture_output=True)
    assert json.loads(done.stdout)["taps"]["2"]["positions"] == 2


def test_controls_beyond_the_limits_are_refused_unparsed(tmp_path, piped, monkeypatch):
    (path := tmp_path / "big.toml").write_bytes(b"#" * (8 * 2**20 + 1))
    with pytest.raises(orpd.ControlsError, match=r"big\.toml: .*limit of 8 MiB"):
        load_case("case14", path)
    path.write_text("\na" + """.b . "c".'d'""" * 10**5 + " = 1")
    with pytest.raises(orpd.ControlsError, match="line 2: a key has more parts"):
        load_case("case14", path)
    monkeypatch.setattr(controls_file, "MAX_TOML_BYTES", len(RATIOS) - 1)
    with pytest.raises(orpd.ControlsError, match="larger than the limit"):
        load_case("case14", piped(RATIOS))
