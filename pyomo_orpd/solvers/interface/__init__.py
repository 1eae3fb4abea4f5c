"""What Pyomo users expect of a solver, for ones that run inside this process.

An `Engine` does the solving. `classic` and `contrib` present it through Pyomo's two interfaces.
"""

from pyomo_orpd.solvers.interface.solutions import dual_suffix

__all__ = ["dual_suffix"]
