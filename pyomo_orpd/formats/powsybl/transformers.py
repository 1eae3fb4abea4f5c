"""What transformers of two and of three windings become."""

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.powsybl.conversion import BASE_MVA, Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import SIDES, Row
from pyomo_orpd.formats.powsybl.lines import end_shunt, series_impedance
from pyomo_orpd.formats.powsybl.ratings import ratings
from pyomo_orpd.formats.powsybl.tap_changers import (
    TapChanger,
    WindingState,
    described,
    is_constant,
    tap_changers,
)


def branch_name(transformer: str, side: str) -> str:
    """`side` is that of a tap changer: empty for two windings."""
    return f"{transformer} leg {SIDES[side]}" if side else transformer


def add_transformers(case: IidmConversion) -> None:
    changers = tap_changers(case.network)
    for row in case.rows("2_windings_transformers"):
        name, fed_from = row["id"], case.feeding_bus((row, "1"), (row, "2"))
        near_kv, far_kv = case.nominal_kv(row, "1"), case.nominal_kv(row, "2")
        branch = _between(case.end(row, "1", fed_from), case.end(row, "2", fed_from), fed_from)
        branch |= ratings(case, name, ("ONE", near_kv), ("TWO", far_kv))
        ratio = (row["rated_u1"] / near_kv) / (row["rated_u2"] / far_kv)
        _add(case, name, branch, _winding(row, "", ratio, far_kv), changers.get((name, ""), []))

    for row in case.rows("3_windings_transformers"):
        name, fed_from = row["id"], case.feeding_bus(*((row, n) for n in SIDES.values()))
        star = case.add_inner_bus(f"{name} star", row["rated_u0"], fed_from)
        for side, n in SIDES.items():
            kv = case.nominal_kv(row, n)
            leg = _between(case.end(row, n, fed_from), star, fed_from)
            leg |= ratings(case, name, (side, kv))
            winding = _winding(row, n, row[f"rated_u{n}"] / kv, row["rated_u0"])
            _add(case, branch_name(name, side), leg, winding, changers.get((name, side), []))


def _between(near: str, far: str, fed_from: str | None) -> Attributes:
    return {"from_bus": near, "to_bus": far, "in_service": fed_from is not None}


def _winding(row: Row, n: str, ratio: float, far_kv: float) -> WindingState:
    impedance = complex(row[f"r{n}"], row[f"x{n}"]) * BASE_MVA / far_kv**2
    return WindingState(ratio, 0.0, impedance, complex(row[f"g{n}"], row[f"b{n}"]) * far_kv**2)


def _add(
    case: IidmConversion,
    name: str,
    branch: Attributes,
    winding: WindingState,
    changers: list[TapChanger],
) -> None:
    if branch["from_bus"] == branch["to_bus"]:
        branch["in_service"] = False
        case.note("branches from a bus to itself are left out", name)
    if any(changer.position not in changer.steps for changer in changers):
        raise CaseError(f"the tap changer of {name!r} has no position; give it one of its steps")
    for held in changers[1:]:
        winding = winding.at(held.steps[held.position])
        if held.can_move:
            case.note("a phase tap changer beside a ratio tap changer stays where it is", name)

    controls: Attributes = {"locked": True}
    is_behind_ratio = False
    if changers:
        changer = changers[0]
        states = {position: winding.at(step) for position, step in changer.steps.items()}
        winding, (controls, positions) = states[changer.position], described(changer, states)
        for key in "impedance_table", "shunt_table":
            if not all(factor > 0 for _, factor, _ in controls.get(key, ())):
                del controls[key]
                controls["locked"] = True
                case.note("tap changers whose steps cancel an impedance or admittance stay", name)
        controls |= {} if changer.can_move and len(positions) > 1 else {"locked": True}
        branch["position"] = changer.position
        branch["position_table"] = [list(pair) for pair in positions.items()]
        is_behind_ratio = "shunt_table" not in controls and not is_constant(
            state.shunt_at_bus for state in states.values()
        )
    branch |= {"branch_type": "transformer", ATTRIBUTE: controls}
    branch |= {"transformer_tap_ratio": winding.ratio, "transformer_phase_shift": winding.shift}
    branch |= series_impedance(case, name, winding.impedance)
    case.add("branch", name, branch | _magnetising(case, name, winding, is_behind_ratio))


def _magnetising(
    case: IidmConversion, name: str, winding: WindingState, is_behind_ratio: bool
) -> Attributes:
    """Behind the ratio a branch has the same at both ends, so the to bus gives its half back."""
    if not is_behind_ratio:
        return {"charging_susceptance": 0.0} | end_shunt("from", winding.shunt_at_bus)
    both_ends = 2 * winding.magnetising / BASE_MVA
    case.iron_losses[name] = both_ends.real
    return {"charging_susceptance": both_ends.imag} | end_shunt("to", -winding.magnetising)
