"""One public name for a kind of block, where Pyomo has classes for containers and for members."""

import sys
from typing import Any

from pyomo.core.base.block import declare_custom_block


class _Kind(type):
    container: Any
    member: type

    def __call__(cls, *index_sets: Any, **options: Any) -> Any:
        return cls.container(*index_sets, **options)

    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, (cls.container, cls.member))


def block_kind(member: type) -> Any:
    """For `XData`, the `X` that declares a block, and of which its members are instances.

    Keywords of the declaration go to the `build` method of each member.
    """
    name, module = member.__name__.removesuffix("Data"), member.__module__
    declare_custom_block(name, rule="build")(member)  # puts its classes into the member's module
    container = getattr(sys.modules[module], name)
    body = {
        "container": container,
        "member": member,
        "__doc__": member.__doc__,
        "__module__": module,
    }
    return _Kind(name, (), body)
