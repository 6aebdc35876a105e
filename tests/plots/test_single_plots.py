"""Each single plot draws the result's own numbers, on the axes that it is given."""

import dataclasses
import io

import numpy as np
import pytest
from helpers.roads import gene, road, run_of
from matplotlib.colors import to_rgb

import slimlab as sl
from slimlab import plots
from slimlab.core.results import Check
from slimlab.plots.block_plot import NEGATIVE, POSITIVE


def keys(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_a_few_cells_get_a_curve_each_under_their_names(ax):
    run = run_of(gene(names=["mRNA", "protein"]))
    assert plots.means(run, ax) is ax and keys(ax) == ["mRNA", "protein"]
    assert np.allclose([line.get_ydata() for line in ax.lines], run.means.T)


@pytest.mark.parametrize("simulated", [False, True])
def test_many_cells_get_a_map(ax, simulated):
    x = sl.gillespie(road(9), [0] * 9, [0, 1, 2], 20) if simulated else run_of(road(9))
    assert np.allclose(plots.means(x, ax).collections[0].get_array(), x.means.T)


def test_named_states_show_their_probabilities(ax):
    steady = sl.stationary(road(4, state_names=["free", "car"]).generator())
    assert keys(plots.means(steady, ax)) == ["free", "car"]
    assert np.allclose(ax.lines[1].get_ydata(), sl.means(steady.value))


def test_marginals_are_those_of_the_nearest_time(ax):
    run = run_of(gene())
    states, values = plots.marginals(run, 0.9, ax).lines[1].get_data()
    assert ax.get_title() == "Marginals at t = 1" and len(states) < 20
    assert np.allclose(values, run.marginals[2][1][states]) and values.sum() > 0.999


def test_a_wave_function_shows_its_probabilities(ax):
    ground = sl.ground_state(sl.models.oscillators(7, 1))
    shown = plots.marginals(ground, ax=ax).collections[0].get_array()
    assert np.allclose(shown.T, sl.marginals(sl.probabilities(ground.value)))


def test_ranks_and_residuals(plt):
    run = run_of(road(5), tau=0.02, steps=3, rank=2, method="implicit_euler")
    assert tuple(plots.ranks(run).lines[0].get_ydata()) == run.states[-1].ranks[1:-1]
    assert np.allclose(plots.residuals(run).lines[0].get_ydata(), 100 * run.residuals)
    assert len(plt.get_fignums()) == 2
    empty = plt.figure().add_subplot()
    assert plots.ranks(sl.identity([3])) is empty and "no bond" in empty.texts[0].get_text()


def test_a_failed_result_is_marked(ax):
    run = dataclasses.replace(run_of(road(3)), verdict=sl.Verdict((Check("error", 1, 0, ""),)))
    assert plots.means(run, ax).get_title().endswith("(in doubt)")


def test_blocks_have_the_papers_letters_and_their_own_signs(ax):
    letters = [text.get_text() for text in plots.blocks(sl.models.co_oxidation(3), ax).texts]
    assert "".join(sorted(x for x in letters if x.isalpha())) == "IIIIJLLLMMMSSS"
    ax.clear()
    image = plots.blocks(sl.slim([[[-1, 0], [2, 0]]], []), ax).images[0].get_array()
    corners = [tuple(image[row, col]) for row in (2, 7) for col in (2, 7)]
    assert corners[::2] == [to_rgb(NEGATIVE), to_rgb(POSITIVE)] and corners[1] == corners[3]


def test_names_are_never_read_as_formulas(plt):
    broken = [r"$\nosuch{$", "_hidden"]
    for system in gene(names=broken), road(2, state_names=broken, names=broken):
        (ax, *others), start = plt.subplots(1, 3, dpi=30)[1], system.point_mass([0, 0])
        plots.means(run_of(system), ax), plots.blocks(system, others[0])
        plots.means(start, others[1])
        assert keys(ax) == [r"\$\nosuch{\$", "\u200b_hidden"]
        ax.figure.savefig(io.BytesIO())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda run: plots.means(road(3)), "must be a distribution.*not a ReactionSystem"),
        (lambda run: plots.means(run, ax=[1, 2]), "ax must be one matplotlib Axes"),
        (lambda run: plots.marginals(run, 3), "outside the recorded times, from 0 to 2"),
        (lambda run: plots.marginals(run.states[0], 1), "leave time out"),
        (lambda run: plots.ranks([1]), "a list has no ranks"),
        (lambda run: plots.residuals(run.states[0]), "a TT has no residuals"),
        (lambda run: plots.blocks(run), "must be an operator"),
    ],
)
def test_bad_input_is_named_and_opens_no_figure(plt, call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call(run_of(road(3)))
    assert not plt.get_fignums()
