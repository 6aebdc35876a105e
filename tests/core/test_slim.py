import itertools
import pickle
from functools import reduce

import numpy as np
import pytest
from helpers.common import glauber_ring, kron, random_system
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.markov.processes.generator import Generator, jump_table_of

sizes = st.lists(st.integers(1, 3), min_size=1, max_size=5)
generators = st.integers(0, 10**6).map(np.random.default_rng)


def term_by_term(sizes, terms, legs):
    """Spread each term over all cells by einsum."""
    d, total = len(sizes), 0
    for start, term in terms:
        cells = [(start + k) % d for k in range(term.ndim // legs)]
        operands = [term, [cell + leg * d for cell in cells for leg in range(legs)]]
        for cell in set(range(d)) - set(cells):
            unit = np.eye(sizes[cell]) if legs == 2 else np.ones(sizes[cell])
            operands += [unit, [cell + leg * d for leg in range(legs)]]
        total = total + np.einsum(*operands, list(range(legs * d)))
    return total


@given(generators, sizes, st.booleans(), st.sampled_from([1, 2]), st.booleans())
def test_slim_is_the_sum_of_its_terms(random, sizes, cyclic, legs, with_triples):
    d = len(sizes)
    cyclic = cyclic and d >= 3

    def terms(width):
        starts = range(d if cyclic else d - width + 1)
        shapes = ([sizes[(i + k) % d] for k in range(width) for _ in range(legs)] for i in starts)
        return [random.normal(size=shape) * (random.random() < 0.8) for shape in shapes]

    single, pair, triple = terms(1), terms(2), terms(3) if with_triples else None
    H = sl.slim(single, pair, cyclic, triple=triple)
    placed = itertools.chain(*map(enumerate, (single, pair, triple or [])))
    expected = term_by_term(sizes, placed, legs).ravel()
    assert isinstance(H, sl.TT if legs == 1 else sl.TTOperator)
    assert H.ranks == (1, *(core.shape[-1] for core in H.cores))
    assert_allclose(H.to_dense().ravel(), expected, atol=1e-12)
    other = sl.slim(terms(1), terms(2)[: d - 1])  # a chain
    difference = other - H
    assert type(difference) is type(H)
    assert_allclose(difference.to_dense().ravel(), other.to_dense().ravel() - expected, atol=1e-11)
    assert_allclose((-2 * H).to_dense().ravel(), -2 * expected, atol=1e-11)


@given(generators, sizes, st.booleans(), st.booleans(), st.sampled_from([(1, 2), (1, 2, 3)]))
def test_generators_equal_the_sparse_assembly(random, sizes, cyclic, leak, widths):
    system = random_system(random, sizes, cyclic and len(sizes) >= 3, widths, leak)
    expected = sl.sparse_generator(system).toarray()
    for compression in ("exact", "svd", "none"):
        assert_allclose(system.generator(compression).to_dense(), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("d", "cyclic"), [(1, False), (2, False), (3, True)])
def test_all_rates_zero(d, cyclic):
    system = sl.ReactionSystem([3] * d, [sl.Reaction(1, 0), sl.Reaction((1, -1), 0)], cyclic)
    assert not system.generator().to_dense().any()
    assert max(system.generator().ranks) <= 2


def test_the_sparse_assembly_on_a_case_done_by_hand():
    reactions = [sl.Reaction(+1, 2.0, at=[0]), sl.Reaction((-1, +1), lambda x, y: 3.0)]
    expected = [[-2, 0, 0, 0], [0, -2, 3, 0], [2, 0, -3, 0], [0, 2, 0, 0]]
    assert_allclose(sl.sparse_generator(sl.ReactionSystem([2, 2], reactions)).toarray(), expected)


@given(generators, st.integers(1, 9), st.integers(1, 9))
def test_ranks_are_two_plus_both_betas(random, beta, closing):
    def pair(rank):
        return np.einsum("kab,kcd->abcd", *random.normal(size=(2, rank, 4, 4)))

    H = sl.slim([np.eye(4)] * 4, [pair(beta), None, pair(1), pair(closing)], cyclic=True)
    assert H.ranks == (1, 2 + beta + closing, 2 + closing, 3 + closing, 1)


@pytest.mark.parametrize(
    ("model", "ranks"),
    [("toll_station", (30, 30, 38)), ("co_oxidation", (16, 14, 34)), ("signal_cascade", (3, 3, 4))],
)
def test_ranks_of_the_papers_generators(model, ranks):
    system = getattr(sl.models, model)()
    for compression, rank in zip(("exact", "svd", "none"), ranks, strict=True):
        assert set(system.generator(compression).ranks[1:-1]) == {rank}


@pytest.mark.parametrize("k_ad_co", [1e4, 1e10])
def test_small_rates_stay_intact_and_zeros_stay_zero(k_ad_co):
    system = sl.models.co_oxidation(4, k_ad_co)
    assert_allclose(
        system.generator().to_dense(), sl.sparse_generator(system).toarray(), rtol=1e-12
    )


def test_zeros_of_a_low_rank_propensity_stay_zero():
    system = sl.ReactionSystem([7, 7], [sl.Reaction((-1, 1), lambda x, y: 0.1 * (x - y) ** 2)])
    assert_allclose(
        system.generator().to_dense(), sl.sparse_generator(system).toarray(), rtol=1e-11
    )


def test_a_full_cell_blocks_the_jump_unless_it_leaks():
    blocked, leaking = (sl.models.toll_station(2, 3, leak=leak) for leak in (False, True))
    assert_allclose(blocked.generator().to_dense().sum(axis=0), 0, atol=1e-13)
    assert leaking.generator().to_dense().sum(axis=0)[-1] < -0.1


def test_storage_and_ranks_do_not_grow_with_d():
    small, large = (sl.models.co_oxidation(d).generator() for d in (5, 10_000))
    assert large.storage == small.storage == 9 * (1 + 2 * 7)
    assert len({id(core) for core in large.cores}) == 3
    assert max(glauber_ring(8, 0.5).generator().ranks) == max(
        glauber_ring(80, 0.5).generator().ranks
    )


def test_ising_energies():
    H = sl.models.ising(20, J=0.7, h=0.3, mu=2.0)
    state = np.random.default_rng(0).integers(2, size=20)
    spins = 1 - 2 * state
    assert H[state] == pytest.approx(-0.7 * spins @ np.roll(spins, 1) - 0.6 * spins.sum())
    assert max(H.ranks) == 4


@pytest.mark.parametrize("cyclic", [False, True])
def test_terms_as_np_kron_gives_them(cyclic):
    random, sizes = np.random.default_rng(0), [2, 3, 4, 2]
    factors = [random.normal(size=(n, n)) for n in sizes]
    right, terms = 0, {2: [], 3: []}
    for width, made in terms.items():
        for start in range(4 if cyclic else 5 - width):
            cells = [(start + k) % 4 for k in range(width)]
            made.append(kron(*(factors[cell] for cell in cells)))
            right += kron(*(factors[i] if i in cells else np.eye(n) for i, n in enumerate(sizes)))
    H = sl.slim([0 * factor for factor in factors], terms[2], cyclic, triple=terms[3])
    assert_allclose(H.to_dense(), right, atol=1e-12)


@pytest.mark.parametrize("size", [3, 65])
@pytest.mark.parametrize("cells", [2, 3])
def test_a_generator_holds_its_jumps_and_arithmetic_drops_them(size, cells):
    reactions = [sl.Reaction(+1, 2.0, name="birth"), sl.Reaction((-1, 0, +1), 1.0)]
    system = sl.ReactionSystem([size, *[2] * (cells - 1)], reactions)
    A = pickle.loads(pickle.dumps(system.generator()))
    assert jump_table_of(A).sizes == system.sizes
    assert repr(A).startswith("<SlimOperator:" if cells == 2 else "<TTOperator:")
    for other in 2 * A, A + A, sl.identity(A.shape) - A, A.T, A.round(), A * A:
        assert not isinstance(other, Generator)
    assert_allclose((A + A).to_dense(), 2 * sl.sparse_generator(system).toarray(), atol=1e-12)
    for altered in system.generator(tilt={"birth": 0.1}), system.generator(until={0: 1}):
        assert altered.table.sizes == system.sizes and jump_table_of(altered) is None


@given(generators, sizes, st.sampled_from([1, 2]), st.integers(0, 3), st.booleans())
def test_terms_as_lists_of_products(random, sizes, legs, count, cyclic):
    d, cyclic = len(sizes), cyclic and len(sizes) > 2

    def products(start, width):
        shapes = [(sizes[(start + k) % d],) * legs for k in range(width)]
        return [tuple(random.normal(size=shape) for shape in shapes) for _ in range(count)]

    single = [random.normal(size=(n,) * legs) for n in sizes]
    pair, triple = ([products(k, w) for k in range(d if cyclic else d - w + 1)] for w in (2, 3))
    terms = [*enumerate(single)]
    for start, term in [*enumerate(pair), *enumerate(triple)]:
        terms += [(start, reduce(np.multiply.outer, blocks)) for blocks in term]
    found = sl.slim(single, pair, cyclic, triple=triple).to_dense()
    assert_allclose(found.ravel(), term_by_term(sizes, terms, legs).ravel(), atol=1e-10)


def test_the_brackets_tell_two_products_from_an_array():
    blocks = np.random.default_rng(0).normal(size=(2, 2, 2, 2))
    (a, b), (c, d) = blocks

    def dense(pair):
        return sl.slim([np.zeros((2, 2))] * 2, [pair]).to_dense()

    for products in [(a, b), (c, d)], [(a.tolist(), b.tolist()), (c.tolist(), d.tolist())]:
        assert_allclose(dense(products), np.kron(a, b) + np.kron(c, d))
    for array in blocks, list(blocks), blocks.tolist():
        assert_allclose(dense(array), blocks.transpose(0, 2, 1, 3).reshape(4, 4))
    for unclear in [[a, b], [c, d]], ((a, b), (c, d)):
        with pytest.raises(ValueError, match=r"list of tuples.*np.array"):
            dense(unclear)
    assert_allclose(dense([[a, b]]), np.kron(a, b))
    with pytest.raises(ValueError, match=r"blocks of the shapes.*\(3, 3\)"):
        dense([(a, np.eye(3))])
    with pytest.raises(ValueError, match="put it in a list"):
        sl.slim([np.zeros(2)] * 2, [(a[0], a[1])])


def test_products_on_large_cells_are_kept_as_given_and_stored_once():
    x = np.diag(np.arange(500.0))
    H = sl.slim([x] * 9, [[(x, 2 * x)] for _ in range(8)])
    assert H.storage == 3 * x.size and (H.M[3][0] == 2 * x).all()
