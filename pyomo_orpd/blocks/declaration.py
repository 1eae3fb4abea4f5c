"""One public name for a kind of block, where Pyomo has classes for containers and for members."""

import sys
from typing import Any, ClassVar

from pyomo.core.base.block import declare_custom_block


class _CountsMembers(type):
    container: Any
    member: type

    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, (cls.container, cls.member))


class Declaration(metaclass=_CountsMembers):
    """A subclass spells out its arguments in `__new__`, and returns `cls.container(...)`.

    The keywords go to the `build` method of each `member`. The container and its members all count
    as instances of the subclass.
    """

    container: ClassVar[Any]
    member: ClassVar[type]

    def __init_subclass__(cls, member: type) -> None:
        name = f"{cls.__name__}Component"
        declare_custom_block(name, rule="build")(member)  # puts it into the member's module
        cls.container, cls.member = getattr(sys.modules[member.__module__], name), member
