"""One made-up grid, in each version of the format. Fields are in the order of PSS/E's headings."""

import json

import pyomo_orpd as orpd

BUSES = [  # number, name, kV, type, vm, va
    (10, "NORTH", 230, 3, 1.03, 0),
    (20, "O'HARE / 2", 230, 1, 1.0, -1),
    (30, "MILL", 115, 1, 1.0, -3),
    (40, "DAM", 13.8, 2, 1.0, -2),
    (50, "TOWN", 115, 1, 1.0, -4),
]


def _line(*values):
    return ",".join(f"'{v}'" if isinstance(v, str) else f"{v:g}" for v in values)


def records(version):
    """The lines of each section."""
    is_30, is_34, is_35 = version == 30, version >= 34, version >= 35
    more = [0] * 9 * is_34
    owners = [1, 1, 0, 1, 0, 1, 0, 1]

    def bus(number, name, kv, kind, vm, va):
        if is_30:
            return _line(number, name, kv, kind, 0, 4 * (number == 20), 1, 1, vm, va, 1)
        return _line(
            number, name, kv, kind, 1, 1, 1, vm, va, *[1.1, 0.9, 1.2, 0.8] * (version > 32)
        )

    def machine(number, name, pg, q, vs, held):
        rest = [100, 0, 1, 0, 0, 1, 1, 100, 200, 0, *[0] * is_35, *owners]
        return _line(number, name, pg, 0, q, -q, vs, held, *[0] * is_35, *rest)

    def branch(i, j, circuit, r, x, b, bi=0, status=1):
        rates = [*[""] * is_34, 150, 160, 170, *more]
        return _line(
            i, j, circuit, r, x, b, *rates, 0, bi, 0, 0, status, *[1] * (not is_30), 0, 1, 1
        )

    def winding(value, mode=0, top=1.1, bottom=0.9, count=33, table=0):
        control = [mode, 0, *[0] * is_35, top, bottom, 1.05, 0.95, count, table, 0, 0]
        return _line(value, 0, 0, 120, 130, 0, *more, *control)

    blocks = [n for block in ([2, -5], [3, 4]) for n in [1] * is_35 + block]
    bank = [*["1"] * is_35, 1, *[0, 1] * (version > 31), 1.05, 0.95, 0, *[0] * is_35, 100, "", 4]
    table = [0.9, 0.8, 0, 1.1, 1.2, 0, 0, 0, 0] if is_34 else [0.9, 0.8, 1.1, 1.2]
    return {
        "bus": [bus(*each) for each in BUSES],
        "load": [_line(50, "1 ", 1, 1, 1, 60, 20, 0, 0, 0, 0, 1), _line(30, "A", 1, 1, 1, 25, 8)],
        "fixshunt": [_line(20, "1", 1, 0, 4)],
        "generator": [machine(10, "1", 50, 90, 1.03, 0), machine(40, "G2", 30, 40, 1.01, 30)],
        "acline": [
            branch(10, 20, "1", 0.01, 0.08, 0.04, bi=-0.03),
            branch(10, -20, "2", 0.02, 0.1, 0.03),
            branch(30, 50, "1", 0.03, 0.09, 0.01),
            branch(30, 50, "X", 0.03, 0.09, 0.01, status=0),
        ],
        "transformer": [
            _line(20, 50, 0, "T1", 1, 1, 1, 0.001, -0.004, 2, "TWO", 1, *owners),
            _line(0.004, 0.12, 100),
            winding(1.02, 1, 1.06, 0.94, 7, table=1),
            _line(0.98, 0),
            _line(20, 30, 40, "T3", 1, 1, 1, 0, 0, 2, "THREE", 1, *owners),
            _line(0.003, 0.1, 100, 0.004, 0.14, 100, 0.005, 0.18, 100, 1, -2),
            winding(1.0),
            winding(1.0, 1, 1.05, 0.95, 5),
            winding(1.0, -1),
        ],
        "impcor": [_line(1, *table)],
        "swshunt": [_line(50, *bank, *blocks)],
    }


def raw(version=33, header="0, 100.0, {}, 0, 0, 60.0 / a comment", **sections):
    """`sections` take the place of the grid's own, or add to them with a name like `more_load`."""
    middle = "area twotermdc vscdc" + " swshunt" * (version == 30)
    middle += " impcor ntermdc msline zone iatransfer owner facts" + " swshunt" * (version > 30)
    order = f"bus load {'fixshunt' * (version > 30)} generator acline {'sysswd' * (version > 33)} "
    order += f"transformer {middle} {'gne indmach' * (version > 32)} {'sub' * (version > 33)}"
    lines = [header.format(version), "A title, with 'quotes / and more", ""]
    lines += ["GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA"] * (version > 33)
    found = records(version) | sections
    for name in order.split():
        lines += [*found.get(name, []), *found.get(f"more_{name}", []), f"0 / END OF {name}"]
    return "\n".join([*lines, "Q", ""])


def rawx():
    """The same grid, with its columns in another order, and those at their defaults left out."""
    transformer = (
        "ibus jbus kbus ckt name mag1 mag2 r1_2 x1_2 r2_3 x2_3 r3_1 x3_1 anstar windv1 windv2 "
        "cod1 rma1 rmi1 ntp1 tab1 cod2 rma2 rmi2 ntp2 cod3 "
    ) + " ".join(f"wdg{n}rate{k}" for n in (1, 2, 3) for k in (1, 2))
    two = [20, 50, 0, "T1", "TWO", 0.001, -0.004, 0.004, 0.12, *[None] * 5, 1.02, 0.98]
    three = [20, 30, 40, "T3", "THREE", 0, 0, 0.003, 0.1, 0.004, 0.14, 0.005, 0.18, -2, 1, 1]
    tables = {
        "caseid": ("sbase rev", [100.0, 35]),
        "bus": ("ibus name baskv ide vm va nvhi nvlo", [[*bus, 1.1, 0.9] for bus in BUSES]),
        "load": ("loadid ibus pl ql", [["1 ", 50, 60, 20], ["A", 30, 25, 8]]),
        "fixshunt": ("ibus bl", [[20, 4]]),
        "generator": (
            "ibus machid pg qt qb vs ireg pt pb",
            [[10, "1", 50, 90, -90, 1.03, 0, 200, 0], [40, "G2", 30, 40, -40, 1.01, 30, 200, 0]],
        ),
        "acline": (
            "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3 bi stat",
            [
                [10, 20, "1", 0.01, 0.08, 0.04, 150, 160, 170, -0.03],
                [10, 20, "2", 0.02, 0.1, 0.03, 150, 160, 170],
                [30, 50, "1", 0.03, 0.09, 0.01, 150, 160, 170],
                [30, 50, "X", 0.03, 0.09, 0.01, 150, 160, 170, 0, 0],
            ],
        ),
        "transformer": (
            transformer,
            [
                [*two, 1, 1.06, 0.94, 7, 1, *[None] * 5, 120, 130],
                [*three, 0, 1.1, 0.9, 33, 0, 1, 1.05, 0.95, 5, -1, *[120, 130] * 3],
            ],
        ),
        "impcor": ("itable tap refact", [[1, 0.9, 0.8], [1, 1.1, 1.2]]),
        "swshunt": ("ibus binit n1 b1 n2 b2", [[50, 4, 2, -5, 3, 4]]),
    }
    network = {
        key: {"fields": names.split(), "data": data} for key, (names, data) in tables.items()
    }
    return json.dumps({"network": network}, indent=1)


def saved(folder, text, name="grid.raw"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / name


def elements(folder, text, kind):
    return orpd.read_case(saved(folder, text)).data["elements"][kind]


def edited(old, new, text=None):
    text = text or raw()
    assert old in text
    return text.replace(old, new, 1)
