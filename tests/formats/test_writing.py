import gzip
import os
import re

import numpy as np
import pytest
from egret.data.model_data import ModelData
from egret.models.acopf import create_psv_acopf_model
from egret.parsers.matpower_parser import create_ModelData

from pyomo_orpd.errors import CaseError, ORPDError, ORPDWarning
from pyomo_orpd.formats.atomic import write_atomically
from pyomo_orpd.formats.cases import check_writable, read_case, write_case
from pyomo_orpd.formats.egret.reader import build_network
from tests.formats.samples import DC_LINE, TEXT, by_hand, edited, read

pytestmark = pytest.mark.filterwarnings("error::pyomo_orpd.errors.ORPDWarning")

EVERYTHING = f"""{edited("80 1 3", "80 0 3")}{DC_LINE}
mpc.bus(4, :) = [7 4 1 2 3 4 1 1 0 0 1 1.1 0.9];
mpc.gen(3:4, :) = [7 0 0 Inf -Inf 1 50 1 9 0; 10 0 0 1 0 1 50 0 9 0];
mpc.branch(4:5, :) = [7 10 0 1/3 0 0 0 0 0 0 1 -360 360; 7 20 0 0 0 0 0 0 0 0 0 -360 360];
mpc.gencost(3:4, 1:8) = [1 0 0 2 0 0 9 8; 2 0 0 1 5 0 0 0];
mpc.dclinecost = [2 0 0 2 3 0];
mpc.bus_name = {{'O''Hare; 5%'; 'Zürich'; ''; ']'}};
mpc.genfuel = {{'coal'; 'wind'; 'ng'; 'ng'}};
mpc.areas = [1 10; 2 35]; mpc.about.year = 2020; mpc.about.tags = {{'a', 1; [1 2], {{}}}};
"""


def matrix(path, name):
    """A written table, read without the reader's help."""
    rows = re.search(rf"mpc\.{name} = \[\n(.*?)\]", path.read_text("utf-8"), flags=re.S)[1]
    return np.loadtxt(rows.replace(";", "").splitlines(), ndmin=2)


@pytest.mark.parametrize("name", ["small.m", "small.json", "small.json.gz"])
def test_everything_that_was_read_survives_writing(tmp_path, name):
    data = read(tmp_path, EVERYTHING)
    before = data.clone()
    write_case(data, tmp_path / name)
    assert read_case(tmp_path / name).data == data.data == before.data


def test_rows_keep_their_order_status_and_omitted_ratio(tmp_path):
    write_case(read(tmp_path, EVERYTHING), path := tmp_path / "out.m")
    assert matrix(path, "bus")[3].tolist() == [7, 4, 1, 2, 3, 4, 1, 1, 0, 0, 1, 1.1, 0.9]
    assert matrix(path, "gen")[:, [0, 7]].tolist() == [[10, 1], [20, 1], [7, 1], [10, 0]]
    assert matrix(path, "branch")[2:, 8:11].tolist() == [[0, 3, 1], [0, 0, 1], [0, 0, 0]]
    assert matrix(path, "branch")[3, 3] == 1 / 3


@pytest.mark.filterwarnings("ignore:Skipping unknown section")  # Egret has no DC lines
def test_results_go_to_matpowers_columns_with_matpowers_signs(tmp_path):
    data = read(tmp_path, TEXT + DC_LINE)
    elements = data.data["elements"]
    data.data["system"]["total_cost"] = 1234.5
    elements["bus"]["35"].update(vm=np.float64(1.04), va=-7, lmp=31, qlmp=0.5)
    elements["generator"]["2"].update(pg=11, qg=12, vg=1.01)
    elements["branch"]["2"].update(pf=1, qf=2, pt=3, qt=4, transformer_tap_ratio=1.0125)
    elements["shunt"]["shunt_35"].update(gs=0, bs=0)
    elements["dc_branch"]["1"].update(pf=10, pt=-7, qf=2, qt=-3)
    write_case(data, path := tmp_path / "out.m")
    assert matrix(path, "bus")[2, [4, 5, 7, 8, 13, 14]].tolist() == [0, 0, 1.04, -7, 31, 0.5]
    assert matrix(path, "gen")[1, [1, 2, 5]].tolist() == [11, 12, 1.01]
    assert matrix(path, "branch")[1, [8, 13, 14, 15, 16]].tolist() == [1.0125, 1, 2, 3, 4]
    assert matrix(path, "dcline")[0, 3:9].tolist() == [10, 7, -2, 3, 1.02, 1.04]
    assert create_ModelData(str(path)).data["elements"]["branch"]["2"]["qt"] == 4


def test_written_json_builds_egrets_acopf(tmp_path):
    write_case(read(tmp_path, edited("20 2 30", "20 4 30")), tmp_path / "out.json.gz")
    model, _ = create_psv_acopf_model(ModelData.read(str(tmp_path / "out.json.gz")))
    assert (list(model.vm), list(model.pg), list(model.pf)) == (["10", "35"], ["1"], ["3"])


def test_named_buses_are_numbered_and_keep_their_names(tmp_path):
    data = by_hand()
    data.data["system"]["reference_bus_angle"] = 10
    data.data["elements"]["bus"]["South"]["area"] = "coast"
    data.data["elements"]["load"]["mill"] = {"bus": "South", "p_load": 5}
    write_case(data, path := tmp_path / "2 buses.m")
    assert path.read_text().startswith("function mpc = case_2_buses\n")
    assert matrix(path, "bus")[:, :9].tolist() == [
        [1, 3, 0, 0, 0, 0, 1, 1, 10],
        [2, 1, 85, 10, 0, 0, 2, 1, 0],
    ]
    again = read_case(path)
    assert [bus["name"] for _, bus in again.elements("bus")] == ["North", "South"]
    assert build_network(again).generators["1"][1:] == build_network(data).generators["coal"][1:]


def test_text_stays_text(tmp_path):
    data = read(tmp_path, TEXT)
    data.data["elements"]["bus"]["10"]["name"] = "a'}; mpc.baseMVA = 1;\nmpc.baseMVA = 2; %"
    data.data["system"]["matpower_fields"] = {"x = 1; mpc.baseMVA": 3, "y": [["1]; z = [2"]]}
    with pytest.warns(ORPDWarning, match="not written: 'x = 1; mpc.baseMVA', 'y'"):
        write_case(data, tmp_path / "out.m")
    again = read_case(tmp_path / "out.m").data
    assert again["system"]["baseMVA"] == 50
    assert again["elements"]["bus"]["10"]["name"] == "a'}; mpc.baseMVA = 1; mpc.baseMVA = 2; %"


def test_a_nan_that_plays_no_part_does_not_lose_a_solution(tmp_path):
    data = read(tmp_path, edited("1 150 0", "0 NaN 0") + "mpc.gencost(2, 5) = NaN;")
    write_case(data, tmp_path / "out.m")
    assert np.isnan(matrix(tmp_path / "out.m", "gen")[1, 8])


@pytest.mark.parametrize(
    ("kind", "element", "message"),
    [
        ("shunt", {"orpd": {"steps": 3}}, "device controls"),
        ("shunt", {"shunt_type": "variable"}, "variable shunts: 'new'"),
        ("storage", {}, "storage elements.*'new'"),
        ("generator", {}, "0 is written for generators: 'new'"),
    ],
)
def test_json_keeps_what_m_warns_of_losing(tmp_path, kind, element, message):
    data = by_hand()
    data.data["elements"].setdefault(kind, {})["new"] = {"bus": "South", **element}
    write_case(data, tmp_path / "out.json")
    assert read_case(tmp_path / "out.json").data == data.data
    with pytest.warns(ORPDWarning, match=message):
        write_case(data, tmp_path / "out.m")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("out.m", {"data_type": "time_series", "values": [1]}, "p_load is a time series"),
        ("out.json", {1, 2}, "type set"),
    ],
)
def test_a_case_that_cannot_be_written_leaves_the_old_file(tmp_path, name, value, message):
    data = by_hand()
    data.data["elements"]["load"]["town"]["p_load"] = value
    (tmp_path / name).write_text("old")
    with pytest.raises(CaseError, match=message):
        write_case(data, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_numpy_values_are_written_as_json_numbers(tmp_path):
    data = by_hand()
    data.data["system"].update(count=np.int64(3), on=np.True_, row=np.arange(2))
    write_case(data, tmp_path / "out.json.gz")
    text = gzip.decompress((tmp_path / "out.json.gz").read_bytes()).decode()
    assert '"count": 3, "on": true, "row": [0, 1]' in text


@pytest.mark.parametrize(
    ("name", "message"),
    [("out.mat", "must end in"), ("absent/out.m", "no folder"), ("folder.m", "is a folder")],
)
def test_a_bad_path_is_found_before_anything_is_written(tmp_path, name, message):
    (tmp_path / "folder.m").mkdir()
    with pytest.raises(CaseError, match=f"cannot write .*{message}"):
        check_writable(tmp_path / name)


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "a", "old ü")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(ORPDError, match=r"cannot write .*: No space left"):
        write_atomically(tmp_path / "a", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == ["old ü".encode()]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_and_links_are_those_of_an_ordinary_write(tmp_path):
    ordinary, atomic, link = (tmp_path / name for name in ("ordinary", "atomic", "link"))
    ordinary.write_text("")
    write_atomically(atomic, "")
    assert atomic.stat().st_mode == ordinary.stat().st_mode
    atomic.chmod(0o640)
    link.symlink_to(atomic)
    write_atomically(link, "new")
    assert (atomic.read_text(), atomic.stat().st_mode & 0o777) == ("new", 0o640)
