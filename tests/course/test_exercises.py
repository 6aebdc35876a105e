"""The exercises accept every right answer, and say what is amiss with a wrong one."""

import numpy as np
import pytest

import slimlab as sl
from slimlab.course.exercises import EXERCISES
from slimlab.widgets import check

MEASURED = [name for name, exercise in EXERCISES.items() if exercise.tolerance]


def test_wrong_answers_get_a_hint():
    assert "two walls" in check("domain walls", -18).text
    assert "2 J" in check("domain walls", 0).text
    assert "one number" in check("domain walls", [1, 2]).text
    for name, exercise in EXERCISES.items():
        for wrong in (None, "x", np.nan, np.inf, 3 * exercise.expected, *exercise.slips):
            assert not check(name, wrong).correct, (name, wrong)


@pytest.mark.parametrize("name", MEASURED)
def test_a_rounded_answer_is_never_called_wrong(name):
    one, *more = (check(name, float(f"{EXERCISES[name].expected:.{k}g}")) for k in (1, 2, 3, 6))
    assert all(feedback.correct for feedback in more)
    assert one.correct or "one more digit" in one.text


def test_rounding_lets_no_mistake_through():
    assert check("spin correlation", 0.1).text == "✓ Right. With more digits, it is 0.0987."
    assert not check("spin correlation", 0.09).correct
    unclear = check("closed booth", 7)  # 6.8 is right, and 7.2 is not
    assert not unclear.correct and "one more digit" in unclear.text
    assert "turns the next one away" in check("closed booth", 7.2).text
    assert not check("local unknowns", 1400).correct and not check("domain walls", -20).correct


def test_a_term_may_be_split_with_or_without_its_squares():
    x = np.arange(6.0)
    whole = sl.slim([0 * x] * 3, [(x[:, None] - x) ** 2] * 2)
    moved = sl.slim([x**2, 2 * x**2, x**2], [-2 * np.outer(x, x)] * 2)
    assert np.allclose(whole.to_dense(), moved.to_dense())
    betas = [len(energy.L[0]) for energy in (whole, moved)]
    assert betas == [3, 1] and all(check("pair rank", beta).correct for beta in betas)


def slim_and_least_rank(system):
    """At the middle bond of four cells. The second is that of the full matrix, cut there."""
    n = system.sizes[0]
    matrix = sl.sparse_generator(system).toarray().reshape([n * n] * 4)
    cut = matrix.transpose(0, 2, 1, 3).reshape(n**4, -1)
    return system.generator().ranks[2], np.linalg.matrix_rank(cut)


def test_the_slim_rank_and_the_least_rank_are_both_right():
    for n in (3, 4, 5):
        assert slim_and_least_rank(sl.models.toll_station(4, n)) == (3 * n, 3 * n - 1)
    assert check("toll rank", 300).correct and "least" in check("toll rank", 299).text
    assert check("toll rank", 299).correct

    # Rates of one size, as an SVD cannot count across the paper's eleven decades.
    names = ["k_ad_co", "k_ad_o2", "k_de_co", "k_de_o2", "k_de_co2", "k_diff_o", "k_diff_co"]
    rates = dict(zip(names, np.sqrt([2, 3, 5, 7, 11, 13, 17]), strict=True))
    ring = sl.models.co_oxidation(4, **rates)
    ranks = slim_and_least_rank(sl.ReactionSystem(ring.sizes, ring.reactions))
    assert ranks == (9, 8) and all(check("chain rank", rank).correct for rank in ranks)


def test_feedback_prints_as_ascii():
    assert repr(check("pair rank", 5)).isascii() and "β" in check("pair rank", 5)._repr_html_()
