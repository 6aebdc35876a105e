"""The same problems in other libraries. Each function returns seconds, or None if not installed."""

import importlib.util
import logging
from unittest import mock

import numpy as np
from timing import seconds

import slimlab as sl
from slimlab.core import als, implicit_euler
from slimlab.core.residual import ResidualNorm
from slimlab.core.trains.core_ops import kron_sum


def installed(name):
    return importlib.util.find_spec(name) is not None


def scikit_tt_run(model, steps):
    """Its implicit Euler on the toll station, or its trapezoidal rule on the cascade."""
    from scikit_tt import models, tensor_train
    from scikit_tt.solvers import ode

    operator, state, rank, tau, scheme = {
        "toll": lambda: (models.toll_station(20, 9), 5, 10, 0.1, ode.implicit_euler),
        "cascade": lambda: (models.signaling_cascade(20), 0, 4, 1.0, ode.trapezoidal_rule),
    }[model]()
    start = tensor_train.unit(operator.row_dims, [state] * 20)
    guess = tensor_train.ones(operator.row_dims, [1] * 20, ranks=rank).ortho_right()
    return seconds(lambda: scheme(operator, start, guess, [tau] * steps, progress=False))[0]


def dense_local_run(model, steps):
    """In scikit_tt's place: full cores, LU on each local matrix, a whole sweep a step, no ε_k."""
    system, state, rank, tau = {
        "toll": (sl.models.toll_station(positions="even"), 5, 10, 0.1),
        "cascade": (sl.models.signal_cascade(), 0, 4, 1.0),
    }[model]
    A, p0 = sl.TTOperator(system.generator().cores), system.point_mass([state] * 20)
    taus = [tau / 2] * (2 * steps)
    with (
        mock.patch.object(implicit_euler, "FIRST_STEP_PASSES", 1),
        mock.patch.object(als.LinearUpdate, "__call__", _dense_update),
        mock.patch.object(ResidualNorm, "__call__", lambda *_: 1.0),
    ):
        return seconds(lambda: list(implicit_euler.implicit_euler(A, p0, taus, rank, 0.0)))[0]


def _dense_update(update, sweep, cell):
    matrix = kron_sum(*sweep.operator.left[cell].factors(sweep.operator.right[cell]))
    target = sweep.local_target(cell)
    matrix = np.eye(len(matrix)) + update.scale * matrix
    return np.linalg.solve(matrix, target.ravel()).reshape(target.shape)


def tenpy_ground_state(H, energy, accuracy):
    """Single-site DMRG: the quickest of several ranks and sweep counts that is accurate enough."""
    if not installed("tenpy"):
        return None
    from tenpy.algorithms.dmrg import SingleSiteDMRGEngine
    from tenpy.linalg.np_conserved import LegCharge
    from tenpy.models.lattice import Chain
    from tenpy.models.model import CouplingModel, MPOModel
    from tenpy.networks.mps import MPS
    from tenpy.networks.site import Site

    logging.disable(logging.WARNING)
    d, n = len(H.shape), H.shape[0]
    site = Site(LegCharge.from_trivial(n), S=H.S[0].copy(), L=H.L[0][0].copy(), M=H.M[0][0].copy())
    lattice = Chain(d, site, bc="periodic", bc_MPS="finite")
    terms = CouplingModel(lattice)
    terms.add_onsite(1.0, 0, "S")
    terms.add_coupling(1.0, 0, "L", 0, "M", 1)
    model, times = MPOModel(lattice, terms.calc_H_MPO()), []
    for rank in (8, 10, 12):
        for sweeps in (2, 3, 4, 6):
            state = MPS.from_product_state([site] * d, [n // 2] * d, unit_cell_width=d)
            options = {"trunc_params": {"chi_max": rank}, "mixer": True, "max_trunc_err": 1}
            options |= {"min_sweeps": sweeps - 1, "max_sweeps": sweeps - 1}
            taken, (found, _) = seconds(SingleSiteDMRGEngine(state, model, options).run)
            if abs(found / energy - 1) < accuracy:
                times.append(taken)
                break
    return min(times)


def torchtt_solve(M, b, tol):
    """Seconds for `amen_solve`, and the residual that it reached."""
    if not installed("torchtt"):
        return None, None
    import torch
    import torchtt

    operator, target = (torchtt.TT([torch.tensor(core) for core in x.cores]) for x in (M, b))
    taken, x = seconds(lambda: torchtt.solvers.amen_solve(operator, target, eps=tol))
    return taken, (M @ sl.TT(x.cores) - b).norm() / b.norm()
