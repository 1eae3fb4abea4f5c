"""Import another tool only when one of its files is used."""

import importlib
from typing import Any

from pyomo_orpd.errors import CaseError

_EXTRAS = {"pandapower": "pandapower", "pypowsybl": "powsybl"}  # by module


def require(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        cure = f'in the folder of pyomo-orpd, run pip install ".[{_EXTRAS[package]}]"'
        raise CaseError(f"this file needs the package {package}; {cure}") from None
