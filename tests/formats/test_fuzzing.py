"""Whatever a file holds, reading it ends in a case or in an error that names the file."""

import io
import json
from math import inf, nan

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.cases import read_case, write_case
from pyomo_orpd.formats.egret.reader import build_network
from pyomo_orpd.formats.matlab.functions import FUNCTIONS
from tests.formats.samples import DC_LINE, TEXT, read, records, tables

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.errors.ORPDWarning")


def check(folder, content, name):
    """A case that is accepted is also written, and read back as the same grid."""
    try:
        data = read(folder, content, name)
        grid = build_network(data)
    except CaseError as error:
        assert name in str(error)
        return
    write_case(data, folder / "out.json")
    assert records(build_network(read_case(folder / "out.json"))) == records(grid)
    try:
        write_case(data, folder / "out.m")
    except CaseError as error:  # only JSON can hold, say, text for a flow that no solve reads
        assert name in str(error) and name.endswith(".json")
        return
    assert build_network(read_case(folder / "out.m")).branches == grid.branches


def spliced(original, pieces):
    def splice(edits):
        content = original
        for at, length, piece in edits:
            content = content[:at] + piece + content[at + length :]
        return content

    edit = st.tuples(st.integers(0, len(original)), st.integers(0, 4), pieces)
    return st.lists(edit, min_size=1, max_size=3).map(splice)


PIECES = [*"[]{}()'\",;:.=-+*/^%~ \n019e", "", "...", "\n%{\n", "end", "if ", "NaN", "Inf", "1e308"]


@pytest.mark.slow
@settings(max_examples=300)
@given(spliced(TEXT + DC_LINE, st.sampled_from(PIECES) | st.characters(codec="utf-8")))
def test_damaged_m_files(tmp_path, text):
    check(tmp_path, text, "fuzz.m")


def compound(inner):
    forms = ["({}{}{})".format("{0}", op, "{1}") for op in ["+", "*", "/", ".^", ":", "<", "&&"]]
    forms += ["[{0} {1}]", "[{0}; {1}]", "{{{0}, {1}}}", "-{0}'", "mpc.bus({0}, {1})", "c({0})"]
    calls = [f"{name}({arguments})" for name in FUNCTIONS for arguments in ("{0}", "{0}, {1}")]
    return st.builds(str.format, st.sampled_from(forms) | st.sampled_from(calls), inner, inner)


ATOMS = ["0", "1", "2", "-1", "0.5", "NaN", "Inf", "[]", "{}", "'a'", "''", "true", "c", "mpc"]
EXPRESSIONS = st.recursive(
    st.sampled_from([*ATOMS, "mpc.gen", "[1 2; 3]", "1e300", "zeros(0, 2)"]), compound, max_leaves=4
)
TARGETS = ["mpc.x", "mpc.gen", "mpc.bus({0}, :)", "mpc.gencost({0})", "mpc.y(:, {0})", "c{{{0}}}"]


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.sampled_from([*TARGETS, "c({0})", "mpc.bus_name", "mpc.version"]), EXPRESSIONS, EXPRESSIONS
)
def test_arbitrary_statements(tmp_path, target, subscript, value):
    statements = f"c = {{1, 'b'}}; {target.format(subscript)} = {value}; mpc.c = c;"
    check(tmp_path, TEXT + statements, "fuzz.m")


def mat_file():
    stream = io.BytesIO()
    names = np.array(["a", "b", "c"], dtype=object)
    scipy.io.savemat(stream, {"mpc": tables() | {"bus_name": names}})
    return b"MATLAB".ljust(116) + stream.getvalue()[116:]  # without the date, to repeat exactly


@pytest.mark.slow
@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 255)), max_size=3), st.booleans())
def test_damaged_mat_files(tmp_path, edits, truncated):
    content = bytearray(mat_file())
    for at, byte in edits:
        content[at % len(content)] = byte
    check(tmp_path, bytes(content[: -9 if truncated else None]), "fuzz.mat")


JSON_VALUES = [None, True, 0, -1, 1e308, 10**400, inf, nan, "", "10", [], [[1]], {}, {"values": 1}]


def places(node):
    for key, value in node.items():
        yield node, key
        if isinstance(value, dict):
            yield from places(value)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.integers(0, 10**4), st.sampled_from(JSON_VALUES))
def test_json_with_any_value_in_any_place(tmp_path, place, value):
    data = read(tmp_path, TEXT + DC_LINE).data
    everywhere = list(places(data))
    node, key = everywhere[place % len(everywhere)]
    node[key] = value
    check(tmp_path, json.dumps(data), "fuzz.json")


@pytest.mark.slow
@settings(max_examples=50)
@given(
    st.lists(st.floats(allow_nan=False), min_size=3, max_size=3),
    st.text(st.characters(exclude_categories=["Cc", "Cs", "Zl", "Zp"])),
    st.sampled_from(["small.m", "small.json", "small.json.gz"]),
)
def test_any_number_and_name_survive_a_round_trip(tmp_path, numbers, text, name):
    data = read(tmp_path, TEXT)
    elements = data.data["elements"]
    elements["branch"]["1"]["reactance"], elements["bus"]["20"]["va"] = numbers[:2]
    elements["generator"]["1"]["p_max"] = numbers[2]
    for bus in elements["bus"].values():
        bus["name"] = text
    write_case(data, tmp_path / name)
    assert read_case(tmp_path / name).data == data.data
