"""A file has no module imported, wherever it names one."""

import json
import sys
from contextlib import suppress

import pandapower as pp
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.formats.pandapower.files import network_with_series
from tests.formats.pandapower import nets

PLANTED = {"_module": "planted", "_class": "Thing", "_object": "{}"}
SHAPES = {
    "an object": PLANTED,
    "text": json.dumps(PLANTED),
    "escaped text": json.dumps(PLANTED).replace("_module", "\\u005fmodule"),
    "a list": [PLANTED],
    "a dictionary": {"inner": PLANTED},
    "a geometry": {"type": "Point", "coordinates": [PLANTED]},
    "a table": PLANTED | {"_class": "DataFrame", "orient": "split"},
}
PLACES = [
    ("_module",),
    ("_object",),
    ("_object", "name"),
    ("_object", "sn_mva"),
    ("_object", "std_types"),
    ("_object", "format_version"),
    ("_object", "profiles"),
    ("_object", "bus"),
    ("_object", "bus", "dtype"),
    ("_object", "bus", "dtype", "name"),
    ("_object", "bus", "index_name"),
    ("_object", "bus", "_object", "columns", 0),
    ("_object", "bus", "_object", "index", 0),
    ("_object", "bus", "_object", "data", 0, 0),
    ("_object", "controller", "_object", "data", 0, 0),
]


@pytest.fixture(scope="module")
def saved():
    pp.control.ConstControl(net := nets.feeder(), "load", "p_mw", net.load.index[0])
    return pp.to_json(net)


@pytest.fixture(autouse=True)
def planted_module(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("Thing = dict")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("planted", None)


def with_value(item, place, value):
    """Return an item with a value at a place in it. Tables are JSON text within the JSON."""
    if not place:
        return value
    if isinstance(item, str):
        return json.dumps(with_value(json.loads(item), place, value))
    inner = item.get(place[0]) if isinstance(item, dict) else item[place[0]]
    item[place[0]] = with_value(inner, place[1:], value)
    return item


def test_pandapower_itself_would_import_the_module(saved):
    with suppress(Exception):
        pp.from_json_string(with_value(saved, ("_object", "name"), PLANTED))
    assert "planted" in sys.modules


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_nothing_is_imported_from_any_place(saved, shape):
    for place in PLACES if shape == "an object" else PLACES[-3:]:
        with suppress(orpd.CaseError):
            network_with_series(with_value(saved, place, SHAPES[shape]))
        assert "planted" not in sys.modules, place


def test_an_object_in_place_of_the_tables_is_refused(saved, tmp_path):
    (tmp_path / "grid.json").write_text(with_value(saved, ("_object",), PLANTED))
    with pytest.raises(orpd.CaseError, match=r"grid\.json: it holds a Python object.*to_json"):
        orpd.read_case(tmp_path / "grid.json")


@pytest.mark.slow
def test_objects_that_the_grid_does_not_need_are_left_out(saved, tmp_path):
    for place in ("name",), ("extra",), ("bus", "_object", "data", 0, 0):
        saved = with_value(saved, ("_object", *place), PLANTED)
    (tmp_path / "grid.json").write_text(with_value(saved, ("_object", "bus", "_module"), "planted"))
    with pytest.warns(orpd.ORPDWarning, match="controller"):
        flow = orpd.power_flow(tmp_path / "grid.json")
    assert flow.losses_mw == pytest.approx(nets.losses(nets.run(nets.feeder())), rel=1e-6)
    assert "planted" not in sys.modules
