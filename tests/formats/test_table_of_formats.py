"""One entry in the table is all that a new format needs."""

import ast

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.cases import FORMATS, CaseFormat
from tests.studies.grids import tiny


def read_literal(path):
    if not path.read_text().startswith("{"):
        raise CaseError("line 1: a brace is missing")
    return ast.literal_eval(path.read_text())


@pytest.fixture(autouse=True)
def _new_formats(monkeypatch):
    monkeypatch.setitem(FORMATS, ".lit", CaseFormat(read_literal, lambda data, _: repr(data.data)))
    monkeypatch.setitem(FORMATS, ".old", CaseFormat(read_literal))


def test_a_new_format_is_written_read_and_found_in_a_folder(tmp_path):
    orpd.write_case(tiny(), tmp_path / "grid.LIT")
    assert orpd.read_case(tmp_path / "grid.LIT").data == tiny().data
    assert orpd.study(tmp_path, workers=0).table.status.to_dict() == {"grid.LIT": "feasible"}


def test_a_fault_in_a_new_format_names_the_file(tmp_path):
    (tmp_path / "grid.old").write_text("nothing")
    with pytest.raises(CaseError, match=r"grid\.old: line 1: a brace is missing"):
        orpd.read_case(tmp_path / "grid.old")


def test_a_format_without_a_writer_is_not_written(tmp_path):
    with pytest.raises(
        CaseError, match=r"must end in \.m, \.json, \.json\.gz, \.raw, .* or \.lit$"
    ):
        orpd.write_case(tiny(), tmp_path / "grid.old")


def test_the_help_lists_what_is_read_and_what_is_written(capsys):
    with pytest.raises(SystemExit):
        main(["solve", "--help"])
    text = " ".join(capsys.readouterr().out.split())
    others = ".raw, .rawx, .xiidm, .iidm, .xml, .jiidm, .uct, .zip"
    assert f"a .m, .mat, .json, .json.gz, {others}, .lit or .old file" in text
    assert f"the solved case: .m, .json, .json.gz, {others} or .lit" in text
