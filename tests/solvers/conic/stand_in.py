"""MOSEK without a licence: its real tasks, with `optimize` done by Clarabel.

The task is read back through MOSEK's own interface, and the solution is stored through it. Only
the conventions of MOSEK's manual are used, and nothing of the code under test.
"""

import clarabel
import mosek
import numpy as np
import pytest
from scipy import sparse

from pyomo_orpd.solvers.conic import mosek_licence

STATUSES = {
    "Solved": mosek.solsta.optimal,
    "PrimalInfeasible": mosek.solsta.prim_infeas_cer,
    "DualInfeasible": mosek.solsta.dual_infeas_cer,
}


class Task(mosek.Task):
    """`seen` has the size and the threads of each task that was optimised."""

    seen: list
    kept = mosek.soltype.itr  # the kind of solution that is stored

    def optimize(self):
        self.seen.append(
            {"equations": self.getnumcon(), "threads": self.getintparam(mosek.iparam.num_threads)}
        )
        scalars, equations = self.getnumvar(), self.getnumcon()
        orders = [self.getdimbarvarj(j) for j in range(self.getnumbarvar())]
        # Clarabel's variables: the scalars, then each lower triangle by columns.
        entries = [
            (j, row, column)
            for j, n in enumerate(orders)
            for column in range(n)
            for row in range(column, n)
        ]
        place = {entry: scalars + index for index, entry in enumerate(entries)}
        cost, matrix, right = self._objective_and_equations(place)
        in_cones, cones = self._cones(place, orders)
        options = clarabel.DefaultSettings()
        options.verbose = options.chordal_decomposition_enable = False
        options.max_iter = self.getintparam(mosek.iparam.intpnt_max_iterations)
        options.tol_feas = 1e-10
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix((len(cost),) * 2),
            cost,
            sparse.csc_matrix(sparse.vstack([matrix, -in_cones])),
            np.concatenate([right, np.zeros(in_cones.shape[0])]),
            [clarabel.ZeroConeT(equations), *cones],
            options,
        ).solve()

        self.status = STATUSES.get(str(solution.status), mosek.solsta.unknown)
        self.iterations = solution.iterations
        self.putxx(self.kept, solution.x[:scalars])
        # Clarabel has c + Aᵀz in the dual cone, and MOSEK c − Aᵀy.
        self.puty(self.kept, [-z for z in solution.z[:equations]])
        start = scalars
        for j in range(len(orders)):
            self.putbarxj(
                self.kept, j, solution.x[start : (start := start + self.getlenbarvarj(j))]
            )
        return mosek.rescode.ok

    def getsolsta(self, which):
        return self.status

    def getintinf(self, item):
        assert item == mosek.iinfitem.intpnt_iter
        return self.iterations

    def _objective_and_equations(self, place):
        assert self.getobjsense() == mosek.objsense.minimize
        cost = np.concatenate([self.getc(), np.zeros(len(place))])
        matrix = sparse.lil_array((self.getnumcon(), len(cost)))
        for i, j, value in zip(*self.getatrip(), strict=True):
            matrix[i, j] = value
        # In the trace of a product, an entry below the diagonal counts twice.
        count, *triplets = self.getbarcblocktriplet()
        for j, row, column, value in list(zip(*triplets, strict=True))[:count]:
            cost[place[j, row, column]] += value * (1 + (row != column))
        count, *triplets = self.getbarablocktriplet()
        for i, j, row, column, value in list(zip(*triplets, strict=True))[:count]:
            matrix[i, place[j, row, column]] += value * (1 + (row != column))
        keys, low, high = self.getconboundslice(0, self.getnumcon())
        assert set(keys) <= {mosek.boundkey.fx} and list(low) == list(high)
        return cost, matrix, np.array(low)

    def _cones(self, place, orders):
        """Rows that must lie in cones, and those cones."""
        unit = sparse.eye_array(self.getnumvar() + len(place), format="csr")
        bounds = list(zip(*self.getvarboundslice(0, self.getnumvar()), strict=True))
        signed = [j for j, (key, _, _) in enumerate(bounds) if key != mosek.boundkey.fr]
        assert all(bounds[j][:2] == (mosek.boundkey.lo, 0) for j in signed)
        rows, cones = [unit[signed]], [clarabel.NonnegativeConeT(len(signed))]
        if self.getnumacc():
            assert not any(self.getaccgvector())
            i, j, values = self.getaccftrip()
            rows.append(sparse.csr_array((values, (i, j)), (self.getaccntot(), unit.shape[1])))
        for domain in map(self.getaccdomain, range(self.getnumacc())):
            assert self.getdomaintype(domain) == mosek.domaintype.quadratic_cone
            cones.append(clarabel.SecondOrderConeT(self.getdomainn(domain)))
        for j, n in enumerate(orders):  # Clarabel lists the lower triangle by rows, scaled
            triangle = [(row, column) for row in range(n) for column in range(row + 1)]
            scale = sparse.diags_array([1.0 if r == c else 2**0.5 for r, c in triangle])
            rows.append(scale @ unit[[place[j, r, c] for r, c in triangle]])
            cones.append(clarabel.PSDTriangleConeT(n))
        return sparse.vstack(rows), cones


def install(monkeypatch: pytest.MonkeyPatch) -> list:
    """Grant every token, and put the stand-in in place. Returns its list `seen`."""
    monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda self, feature: None)
    monkeypatch.setattr(mosek, "Task", Task)
    monkeypatch.setattr(Task, "seen", [], raising=False)
    mosek_licence.give_back()
    return Task.seen
