"""A .m file that loads a neighbouring or installed case."""

import pytest
import scipy.io

import pyomo_orpd as orpd
from pyomo_orpd.formats.matpower import other_cases
from tests.formats.samples import TEXT, read, tables


def derived(folder, source, more=""):
    return read(folder, f"function mpc = peak\nmpc = {source};\n{more}", "peak.m")


def loads(data):
    return [load["p_load"] for load in data.data["elements"]["load"].values()]


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "cases" / "old").mkdir(parents=True)
    for place in tmp_path, folder.parent, folder:
        (place / "small.m").write_text(TEXT)
    return folder.parent


@pytest.mark.parametrize(
    "source",
    [
        *("small", "small()", "loadcase('small')", 'loadcase("small.m")', "loadcase(small)"),
        *("loadcase('old/small')", r"loadcase('old\small.m')"),
    ],
)
def test_a_neighbour_is_loaded_and_edited(folder, source):
    assert loads(derived(folder, source, "mpc.bus(3, 3) = 14;")) == [30, 14]


def test_editing_a_loaded_case_leaves_the_next_load_alone(folder):
    more = "mpc.bus(3, 3) = 1; mpc.bus(3, 3) = 2; again = small; mpc.bus(2, 3) = again.bus(3, 3);"
    assert loads(derived(folder, "small", more)) == [40, 2]


def test_loadcase_prefers_a_mat_file_as_matpower_does(folder):
    case = tables()
    case["bus"][1, 2] = 77
    scipy.io.savemat(folder / "small.mat", {"mpc": case})
    assert loads(derived(folder, "loadcase('small')")) == [77, 40]
    assert loads(derived(folder, "small")) == [30, 40]


def test_a_neighbour_comes_before_an_installed_case(folder):
    assert loads(derived(folder, "case9")) == [90, 100, 125]
    (folder / "case9.m").write_text(TEXT)
    assert loads(derived(folder, "loadcase('case9')")) == [30, 40]


@pytest.mark.parametrize(
    ("source", "other", "message"),
    [
        ("peak", "", "peak.m: it is being loaded already"),
        ("other", "function s = other\ns = peak;", "other.m: line 2: peak.m: it is being loaded"),
        ("loadcase('../small')", "", "lies outside the folder"),
        ("loadcase('absent')", "", "no case 'absent' is installed, and none lies beside"),
        ("loadcase(3)", "", "loadcase takes the name"),
        ("small(2)", "", "no arguments"),
        ("other", "function x = other\nx = 5;", "other.m: only a function that returns a case"),
        ("small; other", "mpc.bus(2, 3) = 0;", "other is another file"),
        ("other", "function s = other\n\nwhile 1, end", "other.m: line 3: `while`"),
        ("small; d = ''; for k = 1:9, d = [d './']; loadcase([d 'small']); end", "", "its value"),
        ("1; d = ''; for k = 1:9, d = [d './']; s = loadcase([d 'small']); end", "", "limit of 8"),
    ],
)
def test_what_cannot_be_loaded_is_refused_with_its_cure(folder, source, other, message):
    (folder / "other.m").write_text(other)
    with pytest.raises(orpd.CaseError, match=f"peak.m: line 2: .*{message}") as caught:
        derived(folder, source)
    assert str(caught.value).count("savecase") == 1


def test_no_link_or_full_path_leads_out_of_the_folder(folder):
    (folder / "link.m").symlink_to(folder.parent / "small.m")
    for source in "link", f"loadcase('{folder.parent / 'small.m'}')":
        with pytest.raises(orpd.CaseError, match="outside the folder"):
            derived(folder, source)


def test_the_limits_hold_for_all_the_files_together(folder, monkeypatch):
    work = "a = ones(1000); for k = 1:40, a = -a; end"
    (folder / "small.m").write_text(TEXT + work)
    assert loads(derived(folder, "small")) == [30, 40]
    with pytest.raises(orpd.CaseError, match="limit of 64,000,000 numbers"):
        derived(folder, "small", work)
    monkeypatch.setattr(other_cases, "MAX_FILE_BYTES", len(TEXT + work))
    with pytest.raises(orpd.CaseError, match="with the files that load it"):
        derived(folder, "small")
