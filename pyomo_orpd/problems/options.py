"""How a problem is to be solved."""

import numbers
from dataclasses import dataclass, field

from pyomo_orpd.errors import ORPDError, unknown
from pyomo_orpd.search.advice.settings import AdviceSettings
from pyomo_orpd.search.gap.settings import GapSettings
from pyomo_orpd.search.scheduling.settings import PlanningSettings
from pyomo_orpd.search.security.settings import SecuritySettings
from pyomo_orpd.search.settings import DispatchSettings, RefiningSettings
from pyomo_orpd.solvers.conic.solvers import check_solver
from pyomo_orpd.transformations.relax import RELAXATIONS

FIRST = "tcr2"  # where no relaxation is named
ROUNDINGS = "dive", "nearest"


@dataclass(frozen=True)
class BoundingSettings:
    """How much work goes into a bound for which no relaxation is named and no gap is asked."""

    # In percent. Above this gap SDR3 follows, until half of it is left or the rounds are done.
    wide_gap: float = 0.1
    # In percent. A larger gap after those rounds may be the dispatch's fault, so a tree follows.
    doubtful_gap: float = 0.5
    most_work: float = 5e7  # of the cliques of all those rounds together: two minutes at most
    clarabel_cost: float = 50  # times that of the other solvers, for the same work


@dataclass(frozen=True)
class Settings:
    """The numbers that tune the algorithms. Users do not set them, but tests replace `SETTINGS`."""

    # From so many buses, a second process and a dispatch before the bound are worth while.
    large_grid: int = 1000
    # From so many buses, the scenarios of a study and the periods of a schedule repay the set-up of
    # the Hermitian method, which each worker makes only once.
    series_grid: int = 50
    scouted_series: int = 100  # buses. With fewer, the scout saves too little for its rougher dives
    dispatch: DispatchSettings = field(default_factory=DispatchSettings)
    refining: RefiningSettings = field(default_factory=RefiningSettings)
    gap: GapSettings = field(default_factory=GapSettings)
    bounding: BoundingSettings = field(default_factory=BoundingSettings)
    security: SecuritySettings = field(default_factory=SecuritySettings)
    advice: AdviceSettings = field(default_factory=AdviceSettings)
    planning: PlanningSettings = field(default_factory=PlanningSettings)


SETTINGS = Settings()


@dataclass(frozen=True)
class Options:
    """The fields are the arguments of `orpd.solve` that have the same names."""

    relaxation: str | None = None
    solver: str = "auto"
    time_limit: float | None = None
    rounding: str = "dive"
    gap: float | None = None
    soft_limits: bool = False
    drop_nonconvex: bool = False
    settings: Settings = field(default_factory=lambda: SETTINGS)

    def __post_init__(self) -> None:
        for kind, name, known in (
            ("relaxation", FIRST if self.relaxation is None else self.relaxation, RELAXATIONS),
            ("rounding", self.rounding, ROUNDINGS),
        ):
            if name not in known:
                raise ORPDError(unknown(kind, name, known))
        for kind, value in ("gap", self.gap), ("time limit", self.time_limit):
            if value is not None and not (isinstance(value, numbers.Real) and value >= 0):
                raise ORPDError(f"the {kind} must be a number, 0 or more, not {value!r}")
        check_solver(self.solver)
