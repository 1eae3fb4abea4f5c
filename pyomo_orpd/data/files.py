"""Reading and writing cases."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from egret.data.model_data import ModelData

from pyomo_orpd.data.elements import CaseFile
from pyomo_orpd.data.library import find_case
from pyomo_orpd.data.matpower.to_egret import to_egret


def read_case(source: Any) -> ModelData:
    """Read plain MATPOWER matrices, or Egret JSON."""
    if isinstance(source, ModelData):
        return source
    if isinstance(source, dict):
        return ModelData(source if "elements" in source else to_egret(source, "case"))
    path = Path(source) if Path(source).exists() else find_case(str(source))
    text = path.read_text(errors="replace")
    if path.suffix == ".json":
        return CaseFile(json.loads(text), path.name)
    text = re.sub("%.*", "", text)
    fields: dict[str, Any] = {"version": "2"}
    for name, body in re.findall(r"\.(\w+)\s*=\s*(\[[^]]*|[\d.]+)", text):
        rows = [row.split() for row in re.split("[;\n]", body.strip("[").replace(",", " "))]
        fields[name] = np.array([row for row in rows if row], dtype=float)
    return CaseFile(to_egret(fields, path.stem), path.name)
