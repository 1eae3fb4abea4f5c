"""Take the kinks of `abs` and of Euclidean norms out of a program, wherever that is exact.

IPOPT needs derivatives, and a norm has none at 0, which is just where minimising it leads. But
where a larger value can only hurt, a norm may be replaced by a smooth stand-in that is at least as
large (its epigraph): every point of the new program is one of the old, at no higher cost, and each
old point is a new one. So the walk down an expression carries a *side*, `ABOVE` where an
overestimate is safe and `BELOW` where an underestimate is, and stops where neither is.

A variable that an equation defines from norms gets a stand-in in the same way. If the variable
itself is then left unused, so is its equation, and its value is computed after the solve.
"""

import math
from collections.abc import Collection, Iterator, Sequence

from pyomo.core import expr as nodes
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData

from pyomo_orpd.modeling import Expr, Range, bounds, is_variable
from pyomo_orpd.solvers.nlp import terms
from pyomo_orpd.solvers.nlp.definitions import Definition, definitions_from
from pyomo_orpd.solvers.nlp.epigraphs import Auxiliaries, RangedRow

ABOVE, BELOW = 1, -1
RISING = "exp", "log", "log10"
SMALLEST_RADIUS = 1e-3  # of a limit that is squared; its curvature is the inverse


class Smoothing:
    """What to solve instead of a model, which is left as it is.

    Attributes
    ----------
    goal
        The objective's expression.
    auxiliaries
        The new variables and rows.
    replaced
        The constraints to leave out, for those rows.
    computed
        The definitions among them, each after those that it uses.
    """

    def __init__(
        self,
        objective: ObjectiveData | None,
        constraints: Sequence[ConstraintData],
        with_norms: Collection[ConstraintData],
    ) -> None:
        self.auxiliaries = Auxiliaries()
        self.replaced: set[ConstraintData] = set()
        self.computed: list[Definition] = []
        self._spans: dict[int, Range] = {}
        self._stand_ins: dict[tuple[int, int], tuple[Expr, Auxiliaries]] = {}

        equations = [each for each in constraints if each in with_norms and each.equality]
        # Listing variables walks the whole model, and only definitions need it.
        inputs = {
            each: terms.free_variables(each.expr) if equations else [] for each in constraints
        }
        definitions = definitions_from(equations, inputs)
        for definition in definitions:
            self._offer_stand_ins(definition)
        self.goal: Expr = 0.0
        if objective is not None:
            self.goal = self._estimate(objective.expr, int(objective.sense), self.auxiliaries)
        defining = {definition.constraint for definition in definitions}
        for constraint, variables in inputs.items():
            is_concerned = constraint in with_norms or any(id(v) in self._spans for v in variables)
            if is_concerned and constraint not in defining:
                self._replace(constraint)
        if definitions:
            self._settle(definitions, inputs)

    def _offer_stand_ins(self, definition: Definition) -> None:
        constraint, weight, var, expr = definition
        for side in ABOVE, BELOW:
            needs = Auxiliaries()
            if (estimate := self._estimate(expr, side, needs)) is not expr:
                stand_in = needs.variable(expr)
                needs.rows.append(RangedRow(0.0, weight * (stand_in - estimate), 0.0, constraint))
                self._stand_ins[id(var), side] = stand_in, needs
        lows, highs = zip(terms.span(expr, self._spans), bounds(var), strict=True)
        self._spans[id(var)] = max(lows), min(highs)

    def _settle(
        self, definitions: Sequence[Definition], inputs: dict[ConstraintData, list[Expr]]
    ) -> None:
        """Keep, of each defined variable and its stand-ins, those that something uses."""
        aside = self.replaced | {definition.constraint for definition in definitions}
        used = {id(var) for each in inputs if each not in aside for var in inputs[each]}
        used |= set(map(id, terms.free_variables(self.goal))) | _variables_of(self.auxiliaries)
        for definition in reversed(definitions):
            constraint, _, var, _ = definition
            needs = Auxiliaries()
            for side in ABOVE, BELOW:
                stand_in, its_needs = self._stand_ins.get((id(var), side), (None, needs))
                if id(stand_in) in used:
                    needs.extend(its_needs)
            if id(var) in used:
                used.update(map(id, inputs[constraint]))
            else:
                self.replaced.add(constraint)
                self.computed.append(definition)
                for limit in _bounds_as_rows(definition):
                    self._add_limit(limit, needs)
            used |= _variables_of(needs)
            self.auxiliaries.extend(needs)
        self.computed.reverse()

    def _replace(self, constraint: ConstraintData) -> None:
        row, needs = RangedRow.of(constraint), Auxiliaries()
        # An equation is an inequality if its body cannot pass the other way, as in `abs(x) == 0`.
        is_inequality = row.low < row.high or (
            row.low == row.high and row.low in terms.span(row.body, self._spans)
        )
        if is_inequality and self._add_limit(row, needs):
            self.replaced.add(constraint)
            self.auxiliaries.extend(needs)

    def _add_limit(self, row: RangedRow, needs: Auxiliaries) -> bool:
        """Add a row for each end that can bind. Returns whether that is any change.

        An end that always holds, as in `0 ≤ abs(x)`, would only put the kink back.
        """
        least, most = terms.span(row.body, self._spans)
        changed = False
        for side, limit, binds in (
            (ABOVE, row.high, most > row.high),
            (BELOW, row.low, least < row.low),
        ):
            if binds:
                body = self._squared(row.body, side, limit, needs)
                body = self._estimate(row.body, side, needs) if body is None else body
                low, high = (-math.inf, limit) if side == ABOVE else (limit, math.inf)
                needs.rows.append(RangedRow(low, body, high, row.source))
                changed |= body is not row.body
            else:
                changed |= math.isfinite(limit)
        return changed

    def _squared(self, body: Expr, side: int, limit: float, needs: Auxiliaries) -> Expr | None:
        """A rating `‖e‖ ≤ r` needs no new variable: `(‖e‖²/r + r)/2` can stand in for the norm.

        That is never less, and has the same value and gradient where the limit binds.
        """
        total = terms.weighted_sum(body)
        if len(total.terms) != 1 or side * total.weights[0] < 0:
            return None
        entries, radius = terms.norm_entries(total.terms[0]), limit - total.constant
        radius /= total.weights[0]
        if entries is None or len(entries) == 1 or radius < SMALLEST_RADIUS:
            return None
        square = sum(self._magnitude(entry, needs) ** 2 for entry in entries)
        return total._replace(terms=[(square / radius + radius) / 2]).expression()

    def _estimate(self, expr: Expr, side: int, needs: Auxiliaries) -> Expr:
        """An expression that can equal `expr`, and is else on one side of it; or `expr` itself."""
        total = terms.weighted_sum(expr)
        estimates = [
            self._estimate_term(term, side if weight > 0 else -side, needs)
            for weight, term in total.pairs()
        ]
        if all(new is old for new, old in zip(estimates, total.terms, strict=True)):
            return expr
        return total._replace(terms=estimates).expression()

    def _estimate_term(self, term: Expr, side: int, needs: Auxiliaries) -> Expr:
        if is_variable(term):
            return self._stand_ins.get((id(term), side), (term,))[0]
        if entries := terms.norm_entries(term):
            if side == BELOW:
                return term
            return needs.at_least_norm([self._magnitude(e, needs) for e in entries], entries)
        for place, slope in self._monotone_arguments(term):
            arguments = list(term.args)
            arguments[place] = self._estimate(term.args[place], slope * side, needs)
            if arguments[place] is not term.args[place]:
                return term.create_node_with_local_data(tuple(arguments))
        return term

    def _magnitude(self, entry: Expr, needs: Auxiliaries) -> Expr:
        """A norm rises with an entry that is never negative, such as another norm."""
        is_nonnegative = terms.span(entry, self._spans)[0] >= 0
        return self._estimate(entry, ABOVE, needs) if is_nonnegative else entry

    def _monotone_arguments(self, term: Expr) -> Iterator[tuple[int, int]]:
        """The places of arguments with which a term strictly rises (1) or falls (−1)."""
        power = terms.exponent(term)
        if terms.function_name(term) in RISING:
            yield 0, 1
        elif power is not None:
            is_smooth = power >= 2 and _is_multiple_of_norm(term.args[0])
            if power > 0 and not is_smooth and terms.span(term.args[0], self._spans)[0] >= 0:
                yield 0, 1
        elif isinstance(term, nodes.ProductExpression | nodes.DivisionExpression):
            for place in (0, 1) if isinstance(term, nodes.ProductExpression) else (0,):
                low, high = terms.span(term.args[1 - place], self._spans)
                if low > 0 or high < 0:
                    yield place, 1 if low > 0 else -1


def _is_multiple_of_norm(expr: Expr) -> bool:
    constant, _, parts = terms.weighted_sum(expr)
    return not constant and len(parts) == 1 and terms.norm_entries(parts[0]) is not None


def _bounds_as_rows(definition: Definition) -> Iterator[RangedRow]:
    """The definition as an inequality, with the variable at each of its bounds."""
    constraint, weight, var, expr = definition
    for side, bound in zip((BELOW, ABOVE), bounds(var), strict=True):
        if math.isfinite(bound):
            low, high = (0.0, math.inf) if side * weight > 0 else (-math.inf, 0.0)
            yield RangedRow(low, weight * (bound - expr), high, constraint)


def _variables_of(auxiliaries: Auxiliaries) -> set[int]:
    return {id(var) for row in auxiliaries.rows for var in terms.free_variables(row.body)}
