"""Random features of a case, and random edits of its model, around a planted point."""

import math

import numpy as np
import pyomo.environ as pyo

import pyomo_orpd as orpd
from tests.edits.instance import BRANCHES, BUSES, FLOWS, INF, UNITS, Instance, variables
from tests.oracle import BASE, SHUNT, TAP


def random_instance(seed, load_factor=1.0):
    """With another `load_factor`, the planted point is not feasible, and perhaps none is."""
    it = Instance(seed)
    for step in (
        iron_losses,
        tap,
        shunt,
        moves,
        voltages,
        injections,
        flow_equations,
        ratings,
        angles,
    ):
        step(it)
    it.set_loads(load_factor)
    for step in balances, own_constraints, objective:
        step(it)
    return it


def iron_losses(it):
    if it.chance(0.4):
        it.case["branch_g"] = it.random.uniform(0, 0.05, len(BRANCHES))


def on(name, change):
    return lambda m: change(variables(m)[name])


def set_range(it, name, low, high):
    """By bounds, by mutable bounds, by a constraint, or by fixing."""
    old_low, old_high = it.ranges.get(name, (-INF, INF))
    it.ranges[name] = low, high
    way = it.pick(["bounds", "mutable", "constraint"] + ["fix"] * (low == high))
    if way == "fix":
        it.changes.append(on(name, lambda var: var.fix(low, skip_validation=True)))
    elif way == "constraint" and old_low <= low and high <= old_high:
        it.add_row(lambda x: (-2 * high, -2 * x[name], -2 * low))
    elif way == "mutable":
        label, start = f"ends{len(it.changes)}", (old_low, old_high)

        def make_mutable(m):
            m.add_component(
                label, pyo.Param([0, 1], initialize=dict(enumerate(start)), mutable=True)
            )
            variables(m)[name].bounds = tuple(m.component(label).values())

        it.changes += [make_mutable, lambda m: m.component(label).store_values({0: low, 1: high})]
    else:
        it.changes.append(on(name, lambda var: setattr(var, "bounds", (low, high))))


def place(it, name, last, continuous, may_leave):
    """Plant a position from 0 to `last`, or let an edit take it beyond, or between."""
    low, high = 0, last
    it.ranges[name] = low, high
    if may_leave and it.chance(0.2):
        low, high = -1, last + 2
        set_range(it, name, low, high)
    if not continuous and it.chance(0.2):
        continuous = True
        it.changes.append(on(name, lambda var: setattr(var, "domain", pyo.Reals)))
        it.exact_only.append(it.changes[-1])  # in a relaxed model, that is its domain already
    it.whole |= set() if continuous else {name}
    position = it.random.uniform(low, high) if continuous else it.pick(range(low, high + 1))
    it.planted[name] = position
    if it.chance(0.2):
        set_range(it, name, it.pick([low, position]), position)
    return position


def tap(it):
    uneven, continuous = it.chance(0.3), it.chance(0.3)
    count = it.pick([3, 4] if uneven else [2, 3, 5])
    ratios = np.linspace(0.9, 1.1, count)
    if uneven:
        ratios = np.sort(it.random.choice(np.arange(9000, 11000), count, replace=False)) / 1e4
    continuous = continuous and not uneven
    it.ratios = ratios = ratios.round(4).tolist()
    it.controls["taps"] = {"ratios": ratios, "continuous": continuous}
    it.case["branch"][TAP, 8] = it.pick(ratios)
    if it.chance(0.1):  # the ratio is set free of its position
        it.planted |= {"position": 0, "ratio": it.random.uniform(0.85, 1.15)}
        it.ranges["ratio"], it.ratios = (0.85, 1.15), None
        it.changes.append(on("ratio", lambda var: setattr(var, "bounds", (0.85, 1.15))))
        slack = it.pick([None, "deleted"] + ["slack"] * (not uneven))  # a curve has no conic form

        def set_free(m):
            device = m.grid.tap["2"]
            if slack == "slack":
                device.selection.set_value((-1, device.selection.body, 1))
            elif slack == "deleted":
                del device.selection
            else:
                device.selection.deactivate()

        it.changes.append(set_free)
        return
    position = place(it, "position", count - 1, continuous, may_leave=not uneven)
    ratio = ratios[0] + position * (ratios[-1] - ratios[0]) / (count - 1)
    if uneven and position % 1:  # between two positions, the model's own curve is the definition
        alone = pyo.ConcreteModel()
        alone.tap = orpd.TapChangerBlock(ratios=ratios)
        alone.tap.position.set_value(position, skip_validation=True)
        ratio = pyo.value(alone.tap.setting())
        assert ratios[int(position)] <= ratio <= ratios[int(position) + 1]
    it.planted["ratio"] = ratios[int(position)] if uneven and not position % 1 else ratio
    if it.chance(0.15):
        set_range(it, "ratio", it.planted["ratio"] - 0.03, it.planted["ratio"] + 0.01)


def shunt(it):
    steps, continuous = it.pick([1, 3]), it.chance(0.25)
    it.controls["shunts"] = {"steps": steps, "continuous": continuous}
    it.step_mvar = it.case["bus"][SHUNT, 5] / steps
    it.planted["shunt_setting"] = place(it, "steps_on", steps, continuous, may_leave=True)


def moves(it):
    """A price on the moves of the tap, whose present ratio may be off its list."""
    it.named["prices"] = lambda x: 0
    is_counted = it.ratios and not it.controls["taps"]["continuous"]
    last = len(it.ratios or []) - 1
    if not (is_counted and 0 <= it.planted["position"] <= last and it.chance(0.4)):
        return
    it.controls["taps"]["move_price"] = price = it.random.uniform(0.1, 3)
    it.named["prices"] = lambda x: price * x["tap_moved"]
    it.whole.add("tap_moved")
    it.ranges["tap_moved"] = 0, 1
    position, home = it.planted["position"], it.pick(range(last + 1))
    unlinked = it.chance(0.3)  # then it may go anywhere without having "moved"
    offset = it.pick([0, 1e-5])
    it.case["branch"][TAP, 8] = it.ratios[home] + offset
    it.planted["tap_moved"] = moved = int(position != home and not unlinked)
    it.planted["ratio"] += offset * (1 - moved)
    if unlinked:
        it.changes.append(lambda m: m.grid.tap["2"].move_up.deactivate())
        it.changes.append(
            lambda m: m.grid.tap["2"].move_down.set_value(variables(m)["position"] >= -9)
        )
    else:
        it.rows["stays"] = lambda x: (-INF, abs(x["position"] - home) - last * x["tap_moved"], 0)


def voltages(it):
    if it.chance(0.25):
        it.case["bus"][0, 11:13] = it.planted["vm1"]
        it.ranges["vm1"] = (it.planted["vm1"],) * 2
    for k in BUSES:
        name = f"vm{k}"
        if it.chance(0.12):
            it.planted[name] = it.random.uniform(0.88, 1.12)
            set_range(it, name, 0.88, 1.12)
        elif it.chance(0.12):
            set_range(it, name, it.pick([it.ranges[name][0], it.planted[name]]), it.planted[name])


def injections(it):
    if it.chance(0.4):
        bus, (a, b, c) = it.pick(BUSES), it.random.uniform(-0.1, 0.1, 3).tolist()
        battery = it.add_variable(it.random.uniform(-0.2, 0.2), -0.2, 0.2, price=it.pick([0, 1500]))
        it.extra[f"p{bus}"] = p = lambda x: x[battery] + a * x[f"vm_squared{bus}"]
        it.extra[f"q{bus}"] = q = lambda x: b * x[f"vm{bus}"] + c
        it.injected = p
        it.changes.append(lambda m: m.grid.inject(bus, p(variables(m)), q(variables(m))))


def flow_equations(it):
    if it.chance(0.25):
        flow, branch = it.pick(FLOWS), it.pick(BRANCHES)
        name, scale = flow + branch, it.pick([1, 5])
        size = it.pick([0, 1]) * it.random.uniform(-0.3, 0.3)
        it.extra[name] = extra = lambda x: size * x["vm_squared3"]

        def edit(m):
            equation = m.grid.component(f"{flow}_flow")[branch]
            var, ohm = equation.expr.args
            equation.set_value(scale * var == scale * (ohm + extra(variables(m))))

        it.changes.append(edit)


def loosen(it, component, branch, row):
    """Make a built-in limit give way, in one of the ways of Pyomo, so that the point meets it."""
    low, body, high = row(it.completed(it.planted))
    excess = body - min(max(body, low), high)
    way = it.pick(["deactivate", "delete", "slack", "core", "shift", "mutable", "replace"])
    key, label = component + branch, f"{component}_{branch}_own"

    def limit(m):
        return m.grid.component(component)[branch]

    def shift(m, by):
        lower, expr, upper = limit(m).to_bounded_expression()
        limit(m).set_value((lower and 3 * lower, 3 * (expr - by), upper and 3 * upper))

    def moved_by(amount):
        return lambda x: (row(x)[0], row(x)[1] - amount(x), row(x)[2])

    if way == "deactivate":
        it.changes.append(lambda m: limit(m).deactivate())
    elif way == "delete":
        it.changes.append(lambda m: m.grid.component(component).__delitem__(branch))
    elif way == "shift":
        it.rows[key] = moved_by(lambda x: excess)
        it.changes.append(lambda m: shift(m, excess))
    elif way == "mutable":
        it.rows[key] = moved_by(lambda x: excess)
        it.changes.append(lambda m: m.add_component(label, pyo.Param(initialize=0, mutable=True)))
        it.changes.append(lambda m: shift(m, m.component(label)))
        it.changes.append(lambda m: m.component(label).set_value(excess))
    elif way == "replace":
        it.changes.append(lambda m: limit(m).deactivate())
        it.add_row(moved_by(lambda x: excess))
    else:
        most = it.pick([INF, abs(excess), 2 * abs(excess)])
        slack = it.add_variable(abs(excess), 0, most, price=it.pick([10, 3000]))
        sign = math.copysign(1, excess)
        it.rows[key] = moved_by(lambda x: sign * x[slack])
        if way == "slack":
            it.changes.append(lambda m: shift(m, sign * m.own[slack]))
        else:
            it.changes.append(lambda m: add_slack(m, limit(m), m.own[slack], sign))


def add_slack(m, constraint, slack, sign):
    """With Pyomo's transformation. Of its slacks, the one on the side of `sign` is ours."""
    transformation = pyo.TransformationFactory("core.add_slack_variables")
    transformation.apply_to(m, targets=[constraint], add_slack_objective=False)
    made = transformation.get_slack_variables(m, constraint)
    ours = made.pop(-1 if sign > 0 else 0)
    ours.parent_block().same = pyo.Constraint(expr=ours == slack)
    for other in made:
        other.setub(0)


def ratings(it):
    x = it.completed(it.planted)
    for row, b in enumerate(BRANCHES):
        flows = [math.hypot(x[f"p{end}{b}"], x[f"q{end}{b}"]) for end in "ft"]
        rating = max(flows) * (0.6 if it.chance(0.15) else it.pick([1, 1.5]))
        it.case["branch"][row, 5] = BASE * rating
        for end, flow in zip("ft", flows, strict=True):

            def within(x, end=end, b=b, rating=rating):
                return (
                    -INF,
                    (x[f"p{end}{b}"] ** 2 + x[f"q{end}{b}"] ** 2) / (2 * rating),
                    rating / 2,
                )

            if flow > rating:
                loosen(it, f"s{end}_limit", b, within)
            else:
                it.rows[f"s{end}_limit{b}"] = within


def angles(it):
    it.case["branch"][:, 11:13] = -360, 360
    for row, b in enumerate(BRANCHES):
        k, m = it.ends(b)

        def across(x, k=k, m=m):
            return x[f"va{k}"] - x[f"va{m}"]

        angle = across(it.planted)
        if it.chance(0.35):
            reach = abs(angle) * it.pick([0.5, 1, 2])
            low, high = it.pick([(-reach, reach), (-reach, 1.0), (-2.0, reach)])
            it.case["branch"][row, 11:13] = math.degrees(low), math.degrees(high)

            def within(x, low=low, high=high, across=across):
                return low, across(x), high

            if low <= angle <= high:
                it.rows[f"angle_limit{b}"] = within
            else:
                loosen(it, "angle_limit", b, within)
        if it.chance(0.12):
            own_angle_limit(it, across, angle)


def own_angle_limit(it, across, angle):
    way = it.pick(["abs", "two sides", "soft", "big M"])
    if way == "abs":
        it.add_row(lambda x: (-INF, 2 * abs(across(x) - 0.01), 2 * abs(angle - 0.01)))
    elif way == "two sides":
        it.add_row(lambda x: (-INF, across(x), angle))
        it.add_row(lambda x: (-INF, -3 * across(x), 0.1 - 3 * angle))
    elif way == "soft":
        slack = it.add_variable(abs(angle) / 2, 0, INF, price=500)
        it.add_row(lambda x: (-INF, abs(across(x)) - x[slack], abs(angle) / 2))
    else:
        applies = it.add_variable(0, 0, 1, price=-20, whole=True)
        it.add_row(lambda x: (-INF, abs(across(x)) - 0.5 * (1 - x[applies]), abs(angle) / 2))


def balances(it):
    """Scale one, or take it away."""
    if it.chance(0.25):
        name, bus = it.pick(["p_balance", "q_balance"]), it.pick(BUSES)
        if it.chance(0.5):
            del it.rows[name + bus]
            it.changes.append(lambda m: m.grid.component(name).__delitem__(bus))
            return

        def scale(m):
            balance = m.grid.component(name)[bus]
            balance.set_value(4 * balance.body == 4 * balance.upper)

        it.changes.append(scale)


def linear_names(it):
    devices = ["ratio", "steps_on"] + ["position"] * bool(it.ratios)
    buses = [name + k for name in ("vm", "vm_squared") for k in BUSES]
    return [*devices, *devices, *buses, "pg2", "qg1", "pf1", "qt2"]


def own_constraints(it):
    x = it.completed(it.planted)
    for _ in range(it.pick([0, 0, 1, 2])):
        names = [it.pick(linear_names(it)) for _ in range(2)]
        slopes = it.random.normal(size=2).tolist()

        def body(x, names=names, slopes=slopes):
            return sum(slope * x[name] for slope, name in zip(slopes, names, strict=True))

        top = body(x)
        it.add_row(lambda x, body=body, top=top: (-INF, body(x), top))
    if it.chance(0.15):
        size = math.hypot(x["pt4"], x["qt4"])
        it.add_row(lambda x: (-INF, (x["pt4"] ** 2 + x["qt4"] ** 2) ** 0.5, size))
    if it.chance(0.15):
        set_range(it, "pf3", x["pf3"] - 0.1, x["pf3"])


def objective(it):
    curves = {
        "quadratic": ([2, 0, 0, 3, 0.03, 20, 50], lambda p: 0.03 * p**2 + 20 * p + 50),
        "cubic": ([2, 0, 0, 4, 0.002, 0.05, 5, 0], lambda p: 0.002 * p**3 + 0.05 * p**2 + 5 * p),
        "concave": ([2, 0, 0, 3, -0.05, 30, 0], lambda p: 30 * p - 0.05 * p**2),
        "piecewise": ([1, 0, 0, 3, 0, 0, 30, 300, 90, 2400], lambda p: max(10 * p, 35 * p - 750)),
    }
    (first, first_cost), (second, second_cost) = curves["quadratic"], it.pick(curves.values())
    it.case["gencost"] = np.array([[*row, *[0] * (10 - len(row))] for row in (first, second)])
    if it.chance(0.15):
        set_range(it, "pg2", -0.3, 1.5)
    injected = getattr(it, "injected", lambda x: 0)
    it.named |= {
        "cost": lambda x: first_cost(BASE * x["pg1"]) + second_cost(BASE * x["pg2"]),
        "loss": lambda x: BASE * (x["pg1"] + x["pg2"] + injected(x)),
        "voltage": lambda x: sum((x[f"vm{k}"] - 1) ** 2 for k in BUSES),
        "deviation": lambda x: sum(abs(x[f"vm{k}"] - 1) for k in BUSES),
        "reactive": lambda x: BASE * sum(abs(x[f"qg{g}"]) for g in UNITS),
    }
    sizes = {"cost": 1, "loss": 20, "voltage": 1e4, "deviation": 500, "reactive": 2}
    it.weights = {name: sizes[name] for name in (it.pick(["cost", "loss"]), it.pick(sizes))}
    for _ in range(it.pick([0, 1, 2])):
        name, weight = it.pick(linear_names(it)), it.random.uniform(10, 1000)
        centre = it.completed(it.planted)[name] + it.pick([0, 0.02])
        shape = it.pick([abs, lambda error: error**2, lambda error: error / 20])
        it.add_term(lambda x, n=name, w=weight, c=centre, f=shape: w * f(x[n] - c))
