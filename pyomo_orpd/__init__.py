"""Optimal reactive power dispatch for Pyomo, with certified bounds.

Importing the package registers the `orpd.*` transformations and solvers with Pyomo.
"""

from pyomo_orpd import startup as _startup

with _startup.quiet_ctrl_c_for_the_command():
    from pyomo_orpd.blocks.elements.shunts import ShuntBlock
    from pyomo_orpd.blocks.elements.tap_changers import TapChangerBlock
    from pyomo_orpd.blocks.voltage_cones import CliquePSDBlock, EdgePSDBlock
    from pyomo_orpd.errors import (
        CaseError,
        ControlsError,
        ModelError,
        ORPDError,
        ORPDWarning,
        SolverError,
    )
    from pyomo_orpd.formats.cases import read_case, write_case
    from pyomo_orpd.problems.advice.advise import advise
    from pyomo_orpd.problems.applying import apply
    from pyomo_orpd.problems.model import GridBlock, OutageBlock, create_model
    from pyomo_orpd.problems.operating_point import bound, solve
    from pyomo_orpd.problems.present import power_flow
    from pyomo_orpd.problems.scheduling.result import ScheduleResult
    from pyomo_orpd.problems.scheduling.schedule import schedule
    from pyomo_orpd.reports import plots
    from pyomo_orpd.reports.page import write_report
    from pyomo_orpd.reports.sheet_file import write_sheet
    from pyomo_orpd.results.grid_result import GridResult
    from pyomo_orpd.results.power_flow_result import PowerFlowResult
    from pyomo_orpd.results.result import Result
    from pyomo_orpd.solvers.conic import plugin as _conic_plugin  # noqa: F401
    from pyomo_orpd.solvers.conic import writers as _writers  # noqa: F401
    from pyomo_orpd.solvers.conic.cones import psd
    from pyomo_orpd.solvers.nlp import plugin as _ipopt_plugin  # noqa: F401
    from pyomo_orpd.studies.result import StudyResult
    from pyomo_orpd.studies.run import study
    from pyomo_orpd.transformations import fix_discretes as _fix_discretes  # noqa: F401
    from pyomo_orpd.transformations import sdr3 as _sdr3  # noqa: F401

__all__ = [
    "CaseError",
    "CliquePSDBlock",
    "ControlsError",
    "EdgePSDBlock",
    "GridBlock",
    "GridResult",
    "ModelError",
    "ORPDError",
    "ORPDWarning",
    "OutageBlock",
    "PowerFlowResult",
    "Result",
    "ScheduleResult",
    "ShuntBlock",
    "SolverError",
    "StudyResult",
    "TapChangerBlock",
    "advise",
    "apply",
    "bound",
    "create_model",
    "plots",
    "power_flow",
    "psd",
    "read_case",
    "schedule",
    "solve",
    "study",
    "write_case",
    "write_report",
    "write_sheet",
]
