import json
import zipfile

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.powsybl import files
from pyomo_orpd.formats.powsybl.archives import packed, unpacked
from tests.formats.powsybl import networks
from tests.formats.powsybl.judge import load_flow, losses, pp, worst_excess


def node(name, kind, voltage, load, generation):
    limits = (0, -900, 300, -300) if kind else ()
    numbers = "".join(f" {value:7.1f}" for value in (*load, *generation, *limits))
    return f"{name} {'':12} 0 {kind} {voltage:6.1f}{numbers}"


UCTE = "\n".join(
    [
        "##C 2007.05.01",
        "##N",
        "##ZBE",
        node("BAAAAA11", 3, 400, (0, 0), (-300, 0)),
        node("BBBBBB11", 0, 400, (0, 0), (0, 0)),
        node("BBBBBB21", 0, 225, (0, 0), (0, 0)),
        node("BCCCCC21", 0, 225, (300, 80), (0, 0)),
        "##L",
        "BAAAAA11 BBBBBB11 1 0 2.0000 20.000 100.0000   2000",
        "BBBBBB21 BCCCCC21 1 0 2.0000 12.000 50.00000   2000",
        "##T",
        "BBBBBB11 BBBBBB21 1 0 400.0 225.0 600.0 0.5000 25.000 -2.00000 0.5000   1500",
        "##R",
        "BBBBBB11 BBBBBB21 1 1.500  6  -2",
        "",
    ]
)


def write_source(path):
    if path.suffix == ".uct":
        path.write_text(UCTE)
    elif path.suffix == ".zip":
        network = networks.three_windings("TWO")
        path.write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    else:
        version = {"iidm.export.xml.version": "1.14"}
        networks.regulating().save(path, path.suffix[1:].upper(), version)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".xiidm", ".jiidm", ".uct", ".zip"])
def test_the_output_is_the_input_with_the_dispatch(suffix, tmp_path, capsys):
    source, output = write_source(tmp_path / f"grid{suffix}"), tmp_path / f"solved{suffix}"
    options = ["--relaxation", "tcr2", "--output", str(output), "--json"]
    assert main(["solve", str(source), *options]) == 0
    report = json.loads(capsys.readouterr().out)
    before, after = pp.network.load(source), pp.network.load(output)
    load_flow(before)
    load_flow(after)
    assert losses(after) == pytest.approx(report["losses_mw"], rel=1e-4)
    assert losses(after) < losses(before)
    assert worst_excess(after) < 2e-5  # UCTE has only two decimals for a voltage in kV
    if suffix == ".xiidm":
        assert "schema/iidm/1_14" in output.read_text()
    if suffix == ".zip":
        old, new = zipfile.Path(source), zipfile.Path(output)
        changed = [f.name for f in old.iterdir() if f.read_bytes() != (new / f.name).read_bytes()]
        assert changed == ["file_SSH.xml"]


def test_cgmes_keeps_the_dispatch_of_plants_that_hold_one_bus(tmp_path):
    source, output = tmp_path / "grid.zip", tmp_path / "solved.zip"
    source.write_bytes(networks.remote_plants().save_to_binary_buffer("CGMES").getvalue())
    result = orpd.solve(source, relaxation="tcr2")
    orpd.write_case(result.model_data, output)
    load_flow(network := pp.network.load(output))
    assert losses(network) == pytest.approx(result.losses_mw, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("empty.xiidm", b"", "empty"),
        ("words.xiidm", b"no network", "cannot read it as XIIDM"),
        ("cut.uct", UCTE[:150].encode() + b"x\n##L\nBAD", "cannot read it as UCTE"),
        ("profile.xml", b"<rdf:RDF></rdf:RDF>", "one .zip of all its profiles"),
        ("words.zip", b"no archive", "not a zip archive"),
        ("other.zip", packed({"notes.md": b"words"}), "cannot read it as CGMES"),
        ("nested.zip", packed({"EQ.zip": packed({})}), "holds another, EQ.zip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_gets_a_message(name, content, message, tmp_path, capsys):
    (tmp_path / name).write_bytes(content)
    assert main(["solve", str(tmp_path / name)]) != 0
    error = capsys.readouterr().err
    assert message in error
    assert "Traceback" not in error


def test_a_file_that_is_newer_than_pypowsybl_is_named_as_that(tmp_path):
    path = write_source(tmp_path / "grid.xiidm")
    path.write_text(path.read_text().replace("iidm/1_14", "iidm/1_99"))
    with pytest.raises(CaseError, match=r"version 1\.99 of IIDM.*upgrade pypowsybl"):
        orpd.read_case(path)


def test_an_archive_that_unpacks_to_too_much_is_refused():
    with pytest.raises(CaseError, match="larger than the limit of 1 MiB"):
        unpacked(packed({"a.xml": bytes(2**20), "b.xml": b"more"}), 2**20)


def test_only_the_format_of_the_source_is_written(tmp_path):
    data = orpd.read_case(write_source(tmp_path / "grid.xiidm"))
    with pytest.raises(CaseError, match=r"end its name in \.xiidm"):
        orpd.write_case(data, tmp_path / "grid.uct")
    with pytest.raises(CaseError, match="did not come from one of PowSyBl's files"):
        orpd.write_case(orpd.read_case("case9"), tmp_path / "case9.xiidm")
    data.data["system"][files.SOURCE]["zip"] = 7
    with pytest.raises(CaseError, match="damaged"):
        orpd.write_case(data, tmp_path / "again.xiidm")


def test_a_case_that_was_not_solved_is_written_as_it_was_read(tmp_path):
    source = write_source(tmp_path / "grid.xiidm")
    orpd.write_case(orpd.read_case(source), tmp_path / "again.xiidm")
    first, second = (pp.network.load(path) for path in (source, tmp_path / "again.xiidm"))
    for network in first, second:
        load_flow(network)
    assert losses(second) == pytest.approx(losses(first), rel=1e-12)
