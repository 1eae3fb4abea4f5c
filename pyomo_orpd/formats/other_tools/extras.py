"""Import another tool only when one of its files is used."""

import importlib
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.messages import hidden_log

_EXTRAS = {"pandapower": "pandapower", "pypowsybl": "powsybl"}  # by module


def require(module: str) -> Any:
    """Import a module of another tool, or raise a `CaseError` that says how to install it."""
    try:
        with hidden_log("powsybl", "'opf' extra"):  # we do not use pypowsybl's own OPF
            return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        cure = f'in the folder of pyomo-orpd, run pip install ".[{_EXTRAS[package]}]"'
        raise CaseError(f"this file needs the package {package}; {cure}") from None
