"""Import another tool only when one of its files is used."""

import importlib
import logging
from typing import Any

from pyomo_orpd.errors import CaseError

_EXTRAS = {"pandapower": "pandapower", "pypowsybl": "powsybl"}  # by module


def require(module: str) -> Any:
    logger = logging.getLogger("powsybl")  # on import, it warns that its own OPF is not installed
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        cure = f'in the folder of pyomo-orpd, run pip install ".[{_EXTRAS[package]}]"'
        raise CaseError(f"this file needs the package {package}; {cure}") from None
    finally:
        logger.setLevel(level)
