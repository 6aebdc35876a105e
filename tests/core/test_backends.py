import numpy as np
import pytest
import tensorly as tl
from helpers.common import exclusion_process, glauber_ring, optional, transverse_ising
from numpy.testing import assert_allclose

import slimlab as sl


def evolved(system, method, rank):
    p0 = system.point_mass([1] * len(system.sizes))
    return sl.evolve(system.generator(), p0, 0.1, 2, rank, method).states[-1]


def solved(system):
    M = sl.identity(system.sizes) - 0.1 * system.generator()
    return sl.solve(M, system.point_mass([1] * 3), rank=8).value


def squared(x):
    return x * x


CALLS = {
    "arithmetic": lambda: sl.from_qtt(sl.to_qtt((sl.models.ising(3, 0.1) * 0.3).round()), [2] * 3),
    "solve": lambda: solved(sl.models.toll_station(3, 6)),
    "implicit_euler": lambda: evolved(sl.models.toll_station(3, 6), "implicit_euler", 6),
    "crank_nicolson": lambda: evolved(exclusion_process(3), "crank_nicolson", None),
    "splitting": lambda: evolved(exclusion_process(3), "auto", 2),
    "sdirk": lambda: evolved(glauber_ring(3, 0.5), "sdirk", 3),
    "exact": lambda: evolved(exclusion_process(3), "auto", None),
    "stationary": lambda: sl.stationary(exclusion_process(4, 0.3, 0.7).generator(), rank=3).value,
    "ground_state": lambda: squared(sl.ground_state(transverse_ising(3)).value),
    "lanczos": lambda: squared(sl.ground_state(sl.models.oscillators(3, 2), tol=1e-13).value),
}
QUICK_ON_JAX = {"arithmetic", "splitting", "exact"}  # it compiles each new shape


@pytest.fixture(params=["pytorch", "jax"])
def backend(request):
    optional(request.param.removeprefix("py"))
    return request.param


@pytest.mark.parametrize(
    ("backend", "call"),
    [("pytorch", call) for call in CALLS]
    + [
        pytest.param("jax", call, marks=() if call in QUICK_ON_JAX else pytest.mark.slow)
        for call in CALLS
    ],
    indirect=["backend"],
)
def test_the_same_call_gives_the_same_answer(backend, call):
    expected = CALLS[call]().to_dense()
    with tl.backend_context(backend):
        result = CALLS[call]()
        assert tl.is_tensor(result.cores[0]) and "float64" in str(result.cores[0].dtype)
        dense = tl.to_numpy(result.to_dense())
    assert_allclose(dense, expected, atol=1e-7 if call == "lanczos" else 1e-10)


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_residual_on_pytorch_is_that_of_the_full_matrix(cyclic):
    optional("torch")
    system = sl.ReactionSystem([4] * 4, [sl.Reaction(+1, 1.0), sl.Reaction((-1, +1), 2.0)], cyclic)
    with tl.backend_context("pytorch"), pytest.warns(sl.ConvergenceWarning):
        M = sl.identity(system.sizes) - system.generator()
        solution = sl.solve(M, system.point_mass([0] * 4), rank=2)
    x = solution.value.to_dense().ravel()
    miss = x - sl.sparse_generator(system) @ x - np.eye(len(x))[0]
    assert solution.residual == pytest.approx(np.linalg.norm(miss), rel=1e-9)


def test_trains_cross_between_backends_without_losing_digits(backend, tmp_path):
    with tl.backend_context(backend):
        x = sl.TT([[[[0.1], [1 / 3]]]] * 2)
        sl.save(x, tmp_path / "x.slim")
        assert_allclose(sl.marginals(x)[0], np.array([3, 10]) / 13, rtol=1e-15)
    assert (x + sl.load(tmp_path / "x.slim"))[1, 1] == 2 * (1 / 3) ** 2
