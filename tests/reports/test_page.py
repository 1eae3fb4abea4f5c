from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from importlib.metadata import version
from xml.etree import ElementTree

import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.reports.drawing import PHONE_WIDTH
from tests.studies.grids import tiny

MARKUP, FORMULA = "</svg><script>x</script>", r"$\frac$ 東 & $a"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.source = text
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data

    def row(self, *cells):
        """Whether a row of a table has these cells."""
        rows = (Page(row.partition("</tr>")[0]).text for row in self.source.split("<tr>")[1:])
        return "".join(cells) in rows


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


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_page_shows_names_as_they_are_and_loads_nothing(report):
    result = orpd.solve(oddly_named())
    page = report(result)
    assert page.tags.count("svg") == 4 and "script" not in page.tags
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert page.text.count(FORMULA) >= 2 and MARKUP in page.text  # in a table and on an axis
    assert f"{result.objective:,.2f} $/h" in page.text and "1.0500" in page.text
    notebook = Page(result._repr_html_())
    assert "script" not in notebook.tags and MARKUP in notebook.text


@pytest.mark.slow
def test_the_page_of_a_study_has_its_plots_and_reasons(report):
    study = orpd.study(oddly_named(), loads={MARKUP: 1, FORMULA: 9}, workers=0)
    page = report(study)
    assert page.tags.count("svg") == 3 and "script" not in page.tags
    assert "1 feasible, 1 infeasible" in page.text and "lacks" in page.text
    assert "script" not in Page(study._repr_html_()).tags


def test_a_study_without_any_dispatch_has_a_page_without_plots(report):
    page = report(orpd.study(tiny(), loads=[9], workers=0))
    assert "1 scenario: 1 infeasible" in page.text and "svg" not in page.tags


@pytest.mark.slow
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
    assert list(drawn(profile, "Before").get_ydata()) == list(orpd.power_flow(tiny()).buses.vm)
    reserves = orpd.plots.reactive_reserves(result, axes())
    assert list(drawn(reserves, "Output").get_xdata()) == [elements["generator"]["g"]["qg"]]
    bars = orpd.plots.branch_loading(result, axes()).patches
    assert [bar.get_width() for bar in bars] == pytest.approx([17, 25.5, 25.5], abs=1)


@pytest.mark.slow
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


def overloaded():
    """The transformer must carry over 20 MVA, whatever is done."""
    data = tiny()
    data.data["elements"]["branch"]["t"]["rating_long_term"] = 15.0
    return data


@pytest.mark.slow
def test_a_page_leads_with_before_and_after_and_has_all_that_must_be_sent(report):
    result = orpd.solve("case14")
    page = report(result)
    assert page.row("losses", "13.393 MW", f"{result.losses_mw:.3f} MW")
    assert page.text.index("13.393 MW") < page.text.index("lower bound")
    assert f"{result.redispatch_mw:.1f} MW are redispatched" in page.text
    assert len(result.moves) == 3 and len(result.set_points) == 5
    for move in result.moves:
        [order] = result.sheet.query("kind == 'tap' and name == @move['name']").order
        assert "(bus {from_bus} to {to_bus}) to position {position} ".format(**move) in order
        assert "(ratio {before:.4f} to {after:.4f})".format(**move) in order and order in page.text
    assert "no checked sequence" in page.text
    in_order = "1.0100 to 1.0900 p.u.", "reactive reserve", "Switching sheet", "lower bound"
    assert sorted(in_order, key=page.text.index) == list(in_order)
    for name, unit in result.set_points.items():
        points = "{vg_before:.4f} → {vg:.4f}{pg_before:.2f} MW → {pg:.2f} MW".format(**unit)
        assert page.row(f"{name} bus {unit['bus']}", points.replace("-0.00", "0.00"))
    assert page.row("bus 8 (Bus 8 TV): the upper voltage limit is passed by 0.03 p.u.")


@pytest.mark.slow
def test_a_generator_that_keeps_its_set_points_is_listed_too(report):
    result = orpd.solve(orpd.solve(tiny()).model_data)
    page = report(result)
    assert "0 of 1 generators" in page.text and "Unchanged" in page.text
    assert page.row("g bus 1", "{vg:.4f}{pg:.2f} MW".format(**result.set_points["g"]))


@pytest.mark.slow
def test_a_page_has_the_settings_assumptions_and_warnings_as_text(report):
    controls = {"tap": {MARKUP: {"ratios": [1.0, 1.05]}}}
    result = orpd.solve(oddly_named(), "loss", controls=controls, time_limit=600, fixed_power=True)
    page = report(replace(result, warnings=[MARKUP], assumptions=[FORMULA]))
    assert page.row("Objective", "loss") and page.row("Fixed power", "yes")
    assert page.row("Time limit", "600 s") and page.row("Relaxation", "tcr2")
    assert page.row("Solver", f"{result.solver} (asked for: auto)")
    assert page.row(f"tap.{MARKUP}", "ratios = [1.0, 1.05]")
    assert page.row(MARKUP) and f"Assumed: {FORMULA}." in page.text and "script" not in page.tags
    assert f"pyomo-orpd {version('pyomo-orpd')}" in page.text


def test_a_long_list_is_folded_and_not_cut(report):
    warnings = [f"warning {number}." for number in range(1500)]
    page = report(orpd.Result(_case=load_case(tiny()), warnings=warnings))
    assert all(page.text.count(warning) == 1 for warning in warnings)
    assert page.tags.count("details") == 1 and "The other 1,490 of 1,500" in page.text


@pytest.mark.slow
def test_a_dispatch_that_breaks_limits_is_never_called_feasible(report):
    result = orpd.solve(overloaded(), soft_limits=True)
    page = report(result)
    assert result.status == "least_violation"
    assert "feasible" not in page.source.lower() and 'class="verdict bad"' in page.source
    broken = page.text.index(result.violations[0].as_broken())
    assert page.text.index("Limits still broken") < broken < page.text.index("Switching sheet")
    assert f"{result.set_points['g']['pg']:.2f} MW" in page.text


@pytest.mark.slow
def test_before_is_the_power_flow_or_else_what_the_case_holds(report):
    sagging = tiny()
    sagging.data["elements"]["bus"]["3"]["v_min"] = 0.99  # the case holds 1, and the flow is lower
    text = report(orpd.solve(sagging)).text
    assert "1 of 3 before, 0 after" in text and "is the power flow of the case" in text
    collapsed = orpd.solve(tiny(40))
    text = report(collapsed).text
    assert "does not converge" in text and "is the voltage that the case holds" in text
    assert (
        list(drawn(orpd.plots.voltage_profile(collapsed, axes()), "Before").get_ydata()) == [1] * 3
    )


@pytest.mark.slow
def test_a_page_has_what_must_be_sent_to_each_grid(report):
    m = pyo.ConcreteModel()
    m.area = orpd.GridBlock([1, 2], data=lambda factor: tiny(factor))
    m.objective = pyo.Objective(expr=sum(grid.objective() for grid in m.area.values()))
    result = orpd.solve(m)
    sections = report(result).text.split("Generators in ")[1:]
    for section, (name, grid) in zip(sections, result.grids.items(), strict=True):
        assert section.startswith(name) and f"→ {grid.set_points['g']['pg']:.2f} MW" in section


@pytest.mark.slow
def test_each_chart_is_also_drawn_for_a_phone(report):
    page = report(orpd.solve(oddly_named()))
    images = [link.partition(",")[2] for link in page.links if link.startswith("data:image/svg")]
    charts = [ElementTree.fromstring(b64decode(image)) for image in images]
    assert len(charts) == page.tags.count("svg")
    assert {chart.get("width") for chart in charts} == {f"{72 * PHONE_WIDTH:g}pt"}
    assert FORMULA in "".join(charts[0].itertext())


class Softened:
    """A study whose second scenario has a dispatch that breaks a limit."""

    def __init__(self, study):
        table = study.table
        table.loc[table.index[1], ["status", "reason"]] = (
            "least_violation",
            "branch t is overloaded",
        )
        self.table, self.counts = table, table.status.value_counts().to_dict()
        self.case, self.objective_name = study.case, study.objective_name
        self.tap_positions, self.assumptions = study.tap_positions, []


@pytest.mark.slow
def test_a_scenario_that_breaks_limits_has_a_dispatch_and_is_set_apart(report):
    study = Softened(orpd.study(tiny(), loads={"low": 1, "high": 2}, workers=0))
    page = report(study)
    assert "Without a dispatch" not in page.text and page.row("high", "branch t is overloaded")
    assert "high breaks limits" in page.text and "low breaks limits" not in page.text
    assert 'class="verdict mixed"' in page.source
    ax = orpd.plots.objectives(study, axes())
    assert list(drawn(ax, "Breaks limits").get_xdata()) == [1]
    assert "No dispatch" not in [line.get_label() for line in ax.lines]
