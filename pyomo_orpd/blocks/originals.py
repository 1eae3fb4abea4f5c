"""Blocks that remember how they were built, so that a user's edits are never overlooked.

A hull, a cut or the recheck may rely on what a built-in constraint says only while `as_built`
holds. Pyomo's expressions are immutable, so any edit gives a constraint another expression object.
"""

from collections.abc import Hashable, Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.deadline import in_time
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr


class RememberingBlockData(BlockData):
    def __init__(self, component: Any) -> None:
        super().__init__(component)
        self._originals: dict[str, dict[Hashable, Expr]] = {}
        self._essentials: dict[str, tuple[Any, int]] = {}

    def remember(self, *names: str) -> None:
        """Note the expressions of constraints and named expressions, which users may edit."""
        for name in names:
            members = self.component(name).items()
            self._originals[name] = {index: member.expr for index, member in members}

    def require(self, *names: str) -> None:
        """Note variables, parameters and blocks that users may not replace or delete."""
        for name in names:
            self._essentials[name] = self.component(name), len(self.component(name))

    def member(self, name: str, index: Hashable = None) -> Any:
        """`self.name[index]`, or None if there is no such thing any more."""
        component = self.component(name)
        return component[index] if component is not None and index in component else None

    def original(self, name: str, index: Hashable = None) -> Expr:
        """The expression that `self.name[index]` was built with, or None if it never was built."""
        return self._originals.get(name, {}).get(index)

    def as_built(self, name: str, index: Hashable = None) -> bool:
        """Whether `self.name[index]` is there, is active, and has not been edited."""
        member, original = self.member(name, index), self.original(name, index)
        return original is not None and getattr(member, "expr", None) is original and member.active

    def unedited(self, name: str) -> Iterator[tuple[Any, ConstraintData]]:
        """The index and the member of all that `as_built` holds for, under one name."""
        originals, component = self._originals.get(name, {}), self.component(name)
        if component is not None and component.ctype in (pyo.Constraint, pyo.Expression):
            for index, member in in_time(component.items()):
                if member.expr is originals.get(index) and member.active:
                    yield index, member

    def edited(self, name: str) -> list[Hashable]:
        """The indices that were built under one name, and that `as_built` no longer holds for."""
        kept = dict(self.unedited(name))
        return [index for index in self._originals[name] if index not in kept]

    def own_constraints(self) -> Iterator[ConstraintData]:
        """The remembered constraints that are as they were built."""
        for name in self._originals:
            if getattr(self.component(name), "ctype", None) is pyo.Constraint:
                yield from (member for _, member in self.unedited(name))

    def lost(self) -> list[str]:
        """The names of what is required, and has been replaced, renamed or deleted."""
        kept = self._essentials.items()
        return [n for n, (c, size) in kept if self.component(n) is not c or len(c) != size]

    def check_whole(self) -> None:
        for name in self.lost():
            raise ModelError(
                f"'{self.name}.{name}' was replaced, renamed or deleted, and the block's "
                "equations are written in it: keep it, and fix it or change its bounds"
            )
