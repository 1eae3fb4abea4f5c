"""What was taken as given, could leave a job without a solution, and was not overruled."""

from collections.abc import Collection, Iterator, Mapping

from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.network.controls import SAME, Bank, Device
from pyomo_orpd.network.conventions import DEFAULT_V_MAX, DEFAULT_V_MIN
from pyomo_orpd.network.equipment import Assumption, Network

_NAMES_SHOWN = 3  # a statement should stay one line


def voltage_assumptions(buses: Collection[str]) -> Iterator[Assumption]:
    """For the buses that have a default limit."""
    yield from _about(
        buses,
        ("bus lacks a voltage limit, and gets", "buses lack a voltage limit, and get"),
        f"that of {DEFAULT_V_MIN} to {DEFAULT_V_MAX}",
        "set v_min and v_max under [buses] in the controls",
    )


def device_assumptions(
    network: Network, controls: ControlTables, taps: Mapping[str, Device], banks: Mapping[str, Bank]
) -> Iterator[Assumption]:
    def is_held(section: str, name: str) -> bool:
        """Whether it is no device, though the controls would let it be one."""
        is_locked = controls.get((f"{section}s",), (section, name)).get("locked")
        return not is_locked and name not in (taps if section == "tap" else banks)

    def is_undecided(branch: str) -> bool:
        return is_held("tap", branch) and not controls.get(("tap", branch))

    conventions, branches = network.conventions, network.branches
    yield from _about(
        [b for b in branches if b in conventions.lines_with_ratio_one and is_held("tap", b)],
        ("branch is taken for a line", "branches are taken for lines"),
        "at ratio 1 within one voltage level",
        "name any that is a tap changer in the controls, as [tap.NAME]",
    )
    yield from _about(
        [b for b, it in branches.items() if it.is_transformer and it.shift and is_undecided(b)],
        ("phase shifter keeps its", "phase shifters keep their"),
        "present ratio",
        "name any that is a tap changer too in the controls, as [tap.NAME]",
    )
    yield from _about(
        [s for s in network.shunts if s in conventions.impedance_loads and is_held("shunt", s)],
        ("shunt is taken for a load, and stays", "shunts are taken for loads, and stay"),
        "on",
        "name any that can be switched in the controls, as [shunt.NAME]",
    )
    yield from _about(
        [name for name, tap in taps.items() if tap.is_assumed and _must_leave(tap)],
        ("tap changer is", "tap changers are"),
        "now outside the default range, and must move into it",
        "set min_ratio and max_ratio under [taps] in the controls",
    )
    yield from _about(
        [
            name
            for name, bank in banks.items()
            if bank.control.continuous
            and "admittances" in controls.get(("shunts",), ("shunt", name))
        ],
        ("continuous shunt has its", "continuous shunts have their"),
        "conductance taken as linear between the two ends, whatever the levels between them list",
        "set continuous = false under [shunt.NAME] in the controls",
    )


def _must_leave(tap: Device) -> bool:
    is_inside = tap.settings[0] - SAME <= tap.present <= tap.settings[-1] + SAME
    return not is_inside and not tap.control.counts_moves


def _about(
    names: Collection[str], openings: tuple[str, str], ending: str, cure: str
) -> Iterator[Assumption]:
    """One assumption, if there are any names. `openings` are the singular and the plural."""
    if names:
        shown = ", ".join(list(names)[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
        yield Assumption(f"{len(names):,} {openings[len(names) > 1]} {ending} ({shown})", cure)
