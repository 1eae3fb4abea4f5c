"""Where the scripts find the paper's cases, and what they say of those that they do not."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from benchmarks import paper_cases
from benchmarks.common import instances, paper_parser
from benchmarks.paper_cases import COMMIT, FETCH, locate
from pyomo_orpd.formats.library import find_case

ROOT = Path(__file__).resolve().parents[2]


def chosen(*arguments):
    return instances(paper_parser(None).parse_args(map(str, arguments)))


@pytest.mark.slow
def test_a_fresh_clone_has_six_cases_and_is_told_how_to_get_the_rest(default_folder, capsys):
    rows = chosen()
    unchanged = ["case14", "case24_ieee_rts", "case30", "case39", "case57", "case89pegase"]
    assert [row["case"] for row in rows] == 2 * unchanged
    assert (rows[0]["best_upper"], rows[0]["feasible"]) == (8078.75, 8078.7452)
    message = capsys.readouterr().err
    assert "case_ieee30, case118" in message and "case57" not in message and FETCH in message


def test_the_default_folder_comes_before_the_package(default_folder):
    default_folder.mkdir(parents=True)
    shutil.copy(find_case("case14"), default_folder)
    found = locate(["case14", "case30", "case118"])
    assert found == {"case14": default_folder / "case14.m", "case30": find_case("case30")}


def test_a_given_folder_is_the_only_source(tmp_path):
    shutil.copy(find_case("case14"), tmp_path)
    assert {row["path"] for row in chosen("--cases", tmp_path)} == {tmp_path / "case14.m"}


def test_nothing_is_found_without_the_folder_or_the_package(default_folder, monkeypatch):
    monkeypatch.setattr(paper_cases, "find_spec", lambda name: None)
    assert locate(["case14"]) == {}


def test_wrong_cases_end_the_run_with_a_message(default_folder, tmp_path):
    shutil.copy(find_case("case118"), tmp_path)  # today's has two more taps
    (tmp_path / "case30.m").write_text("<html>")
    for arguments, message in [
        (["--cases", tmp_path / "absent"], "absent is not a folder"),
        (["--cases", tmp_path, "--only", "case118"], "case118.m is not the paper's edition"),
        (["--cases", tmp_path, "--only", "case30"], "case30.m: not a plain table"),
        (["--only", "case14", "case300"], "missing cases: case300"),
    ]:
        with pytest.raises(SystemExit, match=message) as stop:
            chosen(*arguments)
        assert FETCH in stop.value.code


def test_the_manual_gives_the_same_commands():
    assert FETCH in (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8")


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commands_fill_the_default_folder(default_folder, tmp_path):
    """From a local repository, in which the commit drops one case and a later one edits another."""
    # Within a git hook, inherited variables would point at the project's own repository.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")}
    environment |= {"GIT_ALLOW_PROTOCOL": "file", "GIT_CONFIG_GLOBAL": os.devnull}
    upstream = tmp_path / "upstream"
    (upstream / "data").mkdir(parents=True)

    def run(command, folder=upstream):
        return subprocess.check_output(shlex.split(command), cwd=folder, env=environment, text=True)

    def commit():
        run("git add --all")
        run("git -c user.name=Test -c user.email=test@example.invalid commit -m Edit")
        return run("git rev-parse HEAD").strip()

    run("git init")
    (upstream / "data/case_illinois200.m").write_text("the parent's")
    (upstream / "data/case14.m").write_text("older")
    commit()
    (upstream / "data/case_illinois200.m").unlink()
    shutil.copyfile(find_case("case14"), upstream / "data/case14.m")
    edition = commit()
    (upstream / "data/case14.m").write_text("newer")
    commit()

    commands = re.sub(r"https://\S+", upstream.as_uri(), FETCH).replace(COMMIT, edition)
    for command in 2 * commands.splitlines():  # a second time does no harm
        run(command, tmp_path)
    assert locate(["case14"]) == {"case14": default_folder / "case14.m"}
    assert (default_folder / "case_illinois200.m").read_text() == "the parent's"
