from html.parser import HTMLParser

import pytest
from matplotlib.figure import Figure

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.formats.loading import load_case
from tests.studies.grids import tiny

MARKUP, FORMULA = "</svg><script>x</script>", r"$\frac$ 東 & $a"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def report(tmp_path):
    def write(subject):
        orpd.write_report(subject, tmp_path / "page.html")
        return Page((tmp_path / "page.html").read_text(encoding="utf-8"))

    return write


def axes():
    return Figure().subplots()


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line


def oddly_named():
    data = tiny(bus=FORMULA, tap=MARKUP)
    data.data["system"]["model_name"] = MARKUP
    return data


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_page_shows_names_as_they_are_and_loads_nothing(report):
    result = orpd.solve(oddly_named())
    page = report(result)
    assert page.tags.count("svg") == 3 and "script" not in page.tags
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert page.text.count(FORMULA) >= 2 and MARKUP in page.text  # in a table and on an axis
    assert f"{result.objective:,.2f} $/h" in page.text and "1.0500" in page.text
    notebook = Page(result._repr_html_())
    assert "script" not in notebook.tags and MARKUP in notebook.text


def test_the_page_of_a_study_has_its_plots_and_reasons(report):
    study = orpd.study(oddly_named(), loads={MARKUP: 1, FORMULA: 9}, workers=0)
    page = report(study)
    assert page.tags.count("svg") == 3 and "script" not in page.tags
    assert "1 feasible, 1 infeasible" in page.text and "lacks" in page.text
    assert "script" not in Page(study._repr_html_()).tags


def test_a_study_without_any_dispatch_has_a_page_without_plots(report):
    page = report(orpd.study(tiny(), loads=[9], workers=0))
    assert "1 scenario: 1 infeasible" in page.text and "svg" not in page.tags


def test_the_command_reports_an_infeasible_case_with_its_diagnosis(tmp_path):
    case, page = tmp_path / "heavy.json", tmp_path / "page.html"
    orpd.write_case(tiny(9), case)
    assert main(["solve", str(case), "--report", str(page)]) == 3
    text = Page(page.read_text(encoding="utf-8")).text
    assert "proven infeasible" in text and "lacks" in text


def test_a_page_stays_small_at_3000_buses(tmp_path):
    orpd.write_report(orpd.Result(_case=load_case("case3120sp")), tmp_path / "page.html")
    assert (tmp_path / "page.html").stat().st_size < 150_000


def test_plots_draw_the_solved_values():
    result = orpd.solve(tiny())
    elements = result.model_data.data["elements"]
    profile = orpd.plots.voltage_profile(result, axes())
    assert list(drawn(profile, "After").get_ydata()) == [b["vm"] for b in elements["bus"].values()]
    assert list(drawn(profile, "Before").get_ydata()) == [1, 1, 1]
    reserves = orpd.plots.reactive_reserves(result, axes())
    assert list(drawn(reserves, "Output").get_xdata()) == [elements["generator"]["g"]["qg"]]
    bars = orpd.plots.branch_loading(result, axes()).patches
    assert [bar.get_width() for bar in bars] == pytest.approx([17, 25.5, 25.5], abs=1)


def test_plots_of_a_study_follow_its_scenarios():
    study = orpd.study(tiny(), loads=[1, 9, 0.5], workers=0)
    ax = orpd.plots.objectives(study, axes())
    assert drawn(ax, "Objective").get_ydata()[::2] == pytest.approx([600, 300], rel=0.01)
    assert list(drawn(ax, "No dispatch").get_xdata()) == [1]
    (image,) = orpd.plots.tap_positions(study, axes()).images
    assert image.get_array().mask.tolist() == [[False, True, False]]


def test_what_cannot_be_shown_is_refused(tmp_path):
    with pytest.raises(orpd.ORPDError, match="no dispatch to plot"):
        orpd.plots.branch_loading(orpd.bound(tiny()), axes())
    with pytest.raises(orpd.ORPDError, match="not str"):
        orpd.write_report("case14", tmp_path / "page.html")
