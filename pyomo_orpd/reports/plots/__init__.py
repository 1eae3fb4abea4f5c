"""Plots of a result, a study or a schedule.

Each draws on `ax`, or on a new pyplot figure, and returns it.
"""

from pyomo_orpd.reports.plots.of_results import (
    branch_loading,
    network,
    reactive_reserves,
    voltage_profile,
)
from pyomo_orpd.reports.plots.of_schedules import switching
from pyomo_orpd.reports.plots.of_studies import gaps, objectives, tap_positions

__all__ = [
    "branch_loading",
    "gaps",
    "network",
    "objectives",
    "reactive_reserves",
    "switching",
    "tap_positions",
    "voltage_profile",
]
