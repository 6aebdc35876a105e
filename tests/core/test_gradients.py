"""PyTorch's gradients through trains, against finite differences and closed forms."""

import numpy as np
import pytest
import tensorly as tl
from helpers.common import optional
from numpy.testing import assert_allclose

import slimlab as sl

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def torch():
    module = optional("torch")
    with tl.backend_context("pytorch"):
        yield module


def operators(g, x, z, kron):
    """Equal or vanishing couplings must keep their own gradients."""
    single = [g[0] * x, g[1] * x, Z, g[2] * z]
    pair = [[(g[1] * z, X), (Z, g[0] * z)], g[2] * kron(x, x + z), np.kron(Z, X), [(g[0] * z, X)]]
    triple = [None, g[1] * kron(z, kron(x, z)), [(X, g[2] * z, Z)], np.kron(X, np.kron(Z, X))]
    terms = [{0: g[0] * x, 3: X}, {1: g[1] * x, 3: X}, {2: g[2] * z}, {0: Z, 2: g[1] * x, 3: Z}]
    ring, far = sl.slim(single, pair, True), sl.from_terms([2] * 4, terms)
    wide = sl.slim(single, pair, True, triple=triple)
    return [ring, far, wide, 2 * ring - g[0] * sl.identity([2] * 4), ring + ring, far.T @ wide / 3]


@pytest.mark.parametrize("values", [[1.0, 1.0, 0.0], [0.3, -0.7, 1.1]])
def test_gradients_are_those_of_finite_differences(torch, values):
    def numbers(g, *matrices):
        x = sl.TT(np.arange(1.0, 9).reshape(4, 1, 2, 1) / 4)
        return [
            number
            for A in operators(g, *matrices)
            for number in (x.dot(A @ x), A.norm(), ((A @ x) * x).sum(), A[[1] * 4, [0, 1, 1, 0]])
        ]

    g = torch.tensor(values, dtype=torch.float64, requires_grad=True)
    found = numbers(g, torch.tensor(X), torch.tensor(Z), torch.kron)
    slopes = [torch.autograd.grad(number, g, retain_graph=True)[0].tolist() for number in found]
    with tl.backend_context("numpy"):
        right = numbers(np.array(values), X, Z, np.kron)
        steps = [
            np.subtract(*(numbers(values + sign * step, X, Z, np.kron) for sign in (1, -1))) / 2e-5
            for step in 1e-5 * np.eye(3)
        ]
    assert_allclose([number.item() for number in found], right, atol=1e-10)
    assert_allclose(slopes, np.transpose(steps), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("by_terms", [False, True])
def test_the_slope_of_the_ising_energy(torch, by_terms):
    """The energy is minus the sum of the singular values of a bidiagonal matrix."""
    d, g = 20, torch.tensor(1.5, dtype=torch.float64, requires_grad=True)
    field = -g * torch.tensor(X)
    terms = [{i: field} for i in range(d)] + [{i: -Z, i + 1: Z} for i in range(d - 1)]
    H = sl.from_terms([2] * d, terms) if by_terms else sl.slim([field] * d, [[(-Z, Z)]] * (d - 1))
    psi = sl.ground_state(H).value
    psi.dot(H @ psi).backward()
    left, _, right = np.linalg.svd(1.5 * np.eye(d) + np.eye(d, k=1))
    assert max(H.ranks) == 3 and g.grad.item() == pytest.approx(-np.trace(left @ right), rel=1e-4)


def test_everything_else_takes_such_a_train_and_gives_no_gradient(torch, tmp_path):
    k = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
    A = sl.slim([k * torch.tensor(X - np.eye(2))] * 3, [None] * 2)
    p0 = sl.TT.from_vectors([[1, 0]] * 3) * (k / 2)
    later = sl.evolve(A, p0, t_end=0.25).states[-1]
    assert_allclose(sl.means(later), (1 - np.exp(-1)) / 2, atol=1e-6)
    solved = sl.solve(sl.identity([2] * 3) - A, p0).value
    for x in later, solved, sl.stationary(A).value, p0.round(), p0.orthogonalize():
        assert isinstance(x.sum(), float) and x.sum() == pytest.approx(1)
    assert sl.expectation(p0, {0: Z}) == sl.probability(p0, {0: 0}) == 1
    assert sl.probabilities(p0).sum() == p0.singular_values(0)[0] == 1
    assert sl.from_qtt(sl.to_qtt(p0), p0.shape).shape == p0.shape
    sl.save(A, tmp_path / "A.slim")
    with tl.backend_context("numpy"):
        assert_allclose(sl.load(tmp_path / "A.slim").to_dense(), A.to_dense())


def test_a_cp_tensor_keeps_its_gradient(torch):
    factor = torch.tensor([[1.0, 2], [3, 4]], dtype=torch.float64, requires_grad=True)
    cp = tl.cp_tensor.CPTensor((None, [factor] * 3))
    for x in sl.TT(cp), sl.from_terms([2] * 3, cp):
        assert_allclose(torch.autograd.grad(x.sum(), factor)[0], [[48, 108]] * 2)
