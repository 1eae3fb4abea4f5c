"""Describe the public interface of whichever release is installed."""

import dataclasses
import inspect
import io
import re
from contextlib import redirect_stdout, suppress

import pyomo_orpd as orpd
from pyomo_orpd.cli import main

COMMANDS = "info", "bound", "solve", "study", "schedule"


def describe():
    """Return the arguments of functions, the members of classes, and the flags of commands."""
    exported = {name: getattr(orpd, name) for name in orpd.__all__}
    exported |= {f"plots.{name}": getattr(orpd.plots, name) for name in orpd.plots.__all__}
    functions, members = {}, {}
    for name, item in exported.items():
        if inspect.isfunction(item):
            functions[name] = _arguments(item)
        elif inspect.isclass(item):
            members[name] = _members(item)
            own = {key: getattr(item, key, None) for key in ("__new__", *members[name])}
            methods = {key: each for key, each in own.items() if inspect.isroutine(each)}
            functions |= {f"{name}.{k}": _arguments(m) for k, m in methods.items() if _is_ours(m)}
    return {"functions": functions, "members": members, "flags": {c: _flags(c) for c in COMMANDS}}


def _is_ours(item):
    return (getattr(item, "__module__", None) or "").startswith("pyomo_orpd")


def _arguments(function):
    return [
        [each.name, each.kind.name, "needed" if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _members(kind):
    names = {name for base in kind.__mro__ if _is_ours(base) for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith("_"))


def _flags(command):
    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"^  (--[\w-]+)", text.getvalue(), re.M)))
