"""A random grid with a planted point, and an account of it that shares no code with the model.

Each edit in `edits.py` is made twice: to the Pyomo model, and to the `rows`, `ranges` and `terms`
here, which are evaluated on plain numbers with PYPOWER's admittances. Every edit keeps the planted
point feasible, and many put it where the unedited model would not allow it.
"""

import math
from functools import lru_cache

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

import pyomo_orpd as orpd
from pyomo_orpd.blocks.phasors import Port
from tests import oracle
from tests.oracle import BASE, SHUNT, TAP

BUSES, UNITS, BRANCHES = "1234", "12", "123456"
FLOWS = "pf", "qf", "pt", "qt"
DEVICES = "position", "ratio", "steps_on", "tap_moved", "shunt_moved"
INF = math.inf


def variables(m):
    """The model's variables and expressions, under the names that a point has for their values."""
    grid = m.grid
    tap, shunt = grid.tap["2"], grid.shunt["shunt_3"]
    named = {"position": tap.position, "ratio": tap.ratio, "steps_on": shunt.steps_on}
    named |= {"tap_moved": tap.component("moved"), "shunt_moved": shunt.component("moved")}
    for name in "vm", "va", "vm_squared", "pg", "qg", *FLOWS:
        named |= {name + index: member for index, member in grid.component(name).items()}
    return named | dict(m.own.items())


def of_pieces(block, tau, x):
    """The values of the pieces' variables, for an inverse ratio and x = (voltage, current)."""
    holders = [p for p in block.piece.values() if p.limits[0] - 1e-9 <= tau <= p.limits[1] + 1e-9]
    for piece in block.piece.values():
        share = float(piece is holders[0])
        theta = (tau - piece.middle) / piece.half if piece.half else 0
        yield piece.share, share
        for (degree, row, column), moment in piece.moment.items():
            product = x[min(row, column)] * np.conj(x[max(row, column)])
            yield moment, share * theta**degree * (product.imag if row > column else product.real)


class Instance:
    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.case = case = oracle.small_grid(seed, awkward=True)
        self.controls, self.weights = {"taps": {}, "shunts": {}}, {}
        self.planted = {f"vm{k}": random.uniform(0.94, 1.06) for k in BUSES}
        self.planted |= {f"va{k}": random.uniform(-0.1, 0.1) * (k != "1") for k in BUSES}
        self.planted |= {f"pg{g}": random.uniform(0.1, 0.85) for g in UNITS}
        self.planted |= {f"qg{g}": random.uniform(-0.15, 0.25) for g in UNITS}
        self.ranges = {f"vm{k}": (0.94, 1.06) for k in BUSES}
        for g, row in zip(UNITS, case["gen"] / BASE, strict=True):
            self.ranges |= {f"pg{g}": (row[9], row[8]), f"qg{g}": (row[4], row[3])}
        self.rows = {}  # by name, a function of a point that gives (low, body, high)
        self.terms = []  # of the objective, beyond the named ones
        self.own = []  # the names of variables that edits have added
        self.whole = set()  # the names of integer variables
        self.extra = {}  # by balance or flow, a function of a point that is added to it
        self.changes = []  # to make to the model
        self.exact_only = []  # those of them that would change nothing in a relaxed model
        self.named = {}  # the function of each named objective
        self.step_mvar, self.sense = case["bus"][SHUNT, 5], 1
        self.network = lru_cache(maxsize=4)(self._network)

    def _network(self, ratio, steps):
        return oracle.flows(oracle.with_settings(self.case, ratio, steps * self.step_mvar))

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, options):
        return list(options)[self.random.integers(len(options))]

    def completed(self, x):
        """A point with its flows, and what each bus sends into the branches and the shunt."""
        x = dict(x)
        v = np.array([x[f"vm{k}"] * np.exp(1j * x[f"va{k}"]) for k in BUSES])
        sent, sf, st = self.network(x["ratio"], x["shunt_setting"])(v)
        for name, values in zip(FLOWS, (sf.real, sf.imag, st.real, st.imag), strict=True):
            x |= {name + b: value for b, value in zip(BRANCHES, values.tolist(), strict=True)}
        for k, power in zip(BUSES, sent.tolist(), strict=True):
            x |= {f"vm_squared{k}": x[f"vm{k}"] ** 2, f"p{k}": power.real, f"q{k}": power.imag}
        for name in {flow + b for flow in FLOWS for b in BRANCHES} & self.extra.keys():
            bus = self.ends(name[2])[name[1] == "t"]
            x[name], x[name[0] + bus] = (x[n] + self.extra[name](x) for n in (name, name[0] + bus))
        return x

    def ends(self, branch):
        return [str(int(bus)) for bus in self.case["branch"][int(branch) - 1, :2]]

    def supplied(self, x, part, bus):
        """What is left for the load of a bus: of active power, "p", or of reactive, "q"."""
        unit = {"1": "1", "4": "2"}.get(bus)
        injected = self.extra.get(part + bus, lambda x: 0)(x)
        return (x[f"{part}g{unit}"] if unit else 0) + injected - x[part + bus]

    def set_loads(self, factor=1.0):
        """Those that the planted point serves, times a factor."""
        x = self.completed(self.planted)
        for column, part in (2, "p"), (3, "q"):
            for row, k in enumerate(BUSES):
                load = factor * self.supplied(x, part, k)
                self.case["bus"][row, column] = BASE * load
                self.rows[f"{part}_balance{k}"] = lambda x, part=part, k=k, load=load: (
                    (load, self.supplied(x, part, k), load)
                )

    def add_variable(self, planted, low, high, price=0.0, whole=False):
        """Returns its name. The model gets it when the changes so far have been made."""
        name = f"own{len(self.own)}"
        self.own.append(name)
        self.planted[name], self.ranges[name] = planted, (low, high)
        self.whole |= {name} if whole else set()

        def add(m):
            m.own[name].domain = pyo.Integers if whole else pyo.Reals
            m.own[name].bounds = low, high

        self.changes.append(add)
        self.add_term(lambda x: price * x[name])
        return name

    def add_row(self, row):
        name = f"row{len(self.changes)}"
        self.rows[name] = row
        self.changes.append(lambda m: m.add_component(name, pyo.Constraint(expr=row(variables(m)))))

    def add_term(self, term):
        self.terms.append(term)

    def value(self, x):
        named = sum(weight * self.named[name](x) for name, weight in self.weights.items())
        return named + self.named["prices"](x) + sum(term(x) for term in self.terms)

    def violation(self, x):
        triples = [row(x) for row in self.rows.values()]
        triples += [(low, x[name], high) for name, (low, high) in self.ranges.items()]
        triples += [(0, x[name] - round(x[name]), 0) for name in self.whole]
        return max(max(low - body, body - high) for low, body, high in triples)

    def model(self, changes=None):
        """With the first so many changes made, or all, and the objective as a minimisation."""
        m = orpd.create_model(self.case, self.weights, self.controls)
        m.own = pyo.Var(self.own, initialize=0)
        for change in (*self.exact_only, *self.changes[:changes]):
            change(m)
        m.objective.expr += sum(term(variables(m)) for term in self.terms)
        return m

    def local_optimum(self):
        """By SLSQP from the planted point, with its settings. Infinite if it finds none."""
        held = {"va1", "shunt_setting", *DEVICES, *self.whole}
        free = [name for name in self.planted if name not in held]
        scale = max(1.0, abs(self.value(self.completed(self.planted))))

        @lru_cache(maxsize=128)
        def evaluate(values):
            x = self.completed(self.planted | dict(zip(free, values, strict=True)))
            triples = [row(x) for row in self.rows.values()]
            triples += [(a, x[n], b) for n, (a, b) in self.ranges.items() if n[:2] in FLOWS]
            low, body, high = np.array(triples, float).T
            room = np.r_[(body - low)[low < high], (high - body)[low < high]]
            return self.value(x) / scale, (body - low)[low == high], room[np.isfinite(room)], x

        found = minimize(
            lambda values: evaluate(tuple(values))[0],
            [self.planted[name] for name in free],
            method="SLSQP",
            bounds=[self.ranges.get(name, (-1, 1)) for name in free],
            constraints=[
                {"type": "eq", "fun": lambda values: evaluate(tuple(values))[1]},
                {"type": "ineq", "fun": lambda values: evaluate(tuple(values))[2]},
            ],
            options={"ftol": 1e-11, "maxiter": 40},
        )
        points = evaluate(tuple(found.x))[3], self.completed(self.planted)
        return min((self.value(x) for x in points if self.violation(x) < 1e-9), default=INF)

    def point_of(self, m):
        """A solved model's voltages, set-points and settings, with the flows worked out anew."""
        x = {name: pyo.value(var) for name, var in variables(m).items() if var is not None}
        return self.completed(x | {"shunt_setting": x["steps_on"]})

    def lifted(self, grid):
        """Give the lifted variables of a relaxed grid the values that the planted point has."""
        x = self.completed(self.planted)
        v = {k: x[f"vm{k}"] * np.exp(1j * x[f"va{k}"]) for k in BUSES}
        block, tap, w = grid.relaxation, grid.tap["2"], v["2"] / x["ratio"]
        values = [(var, x[name]) for name, var in variables(grid.model()).items() if name in x]
        if block.piece_limits:
            _, sf, st = self.network(x["ratio"], x["shunt_setting"])(np.array(list(v.values())))
            scale = block.transformers["2"].scale
            into = {"f": (sf[TAP] / v["2"]).conjugate(), "t": (st[TAP] / v["3"]).conjugate()}
            v |= {Port("2", end): current / scale for end, current in into.items()}
            values += of_pieces(block, 1 / x["ratio"], [v["2"], x["ratio"] * into["f"] / scale])
        values += [(square, abs(v[k]) ** 2) for k, square in block.products.square.items()]
        for k, m in block.products.pairs:
            product = v[k] * v[m].conjugate()
            values += zip(block.products.product(k, m), (product.real, product.imag), strict=True)
        if "2" in block.w_lm_real:
            product = w * v["3"].conjugate()
            values += [(block.w_lm_real["2"], product.real), (block.w_lm_imag["2"], product.imag)]
            values += [(tap.w_kl, abs(w * v["2"])), (tap.w_ll, abs(w) ** 2)]
        values.append((grid.shunt["shunt_3"].xi, x["shunt_setting"] * abs(v["3"]) ** 2))
        for var, value in values:
            if var is not None and var.is_variable_type():
                var.set_value(float(value), skip_validation=True)
        for bus, equation in (block.component("injection_square") or {}).items():
            block.injection_current[bus].set_value(pyo.value(equation.expr.args[1]), True)
        for spread in block.cost_spreads:
            spread.square.set_value(pyo.value(spread.t) ** 2, skip_validation=True)
