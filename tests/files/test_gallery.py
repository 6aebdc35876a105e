from pathlib import Path

import numpy as np
import pytest
from helpers.common import dense_marginals, total_variation
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.files import gallery

PAPER = {
    "CO oxidation": sl.models.co_oxidation,
    "signal cascade": sl.models.signal_cascade,
    "toll station": sl.models.toll_station,
}


def read(title, **overrides):
    return sl.ReactionSystem.from_text(sl.model_text(title), **overrides)


def test_every_file_is_listed_and_says_what_to_look_for():
    texts = gallery.starting_points()
    files = Path(gallery.__file__).parent.glob("*.toml")
    assert set(texts.values()) == {file.read_text(encoding="utf-8") for file in files}
    for title, text in texts.items():
        assert text.startswith("# ") and "# Look for" in text and read(title).start
        assert f'"{title}"' in sl.model_text.__doc__
    with pytest.raises(ValueError, match="did you mean 'Fisher wave'"):
        sl.model_text("fisher")


@pytest.mark.parametrize("title", PAPER)
@pytest.mark.parametrize("factor", [1, 1.7])
def test_the_papers_processes_give_its_generators(title, factor):
    assert read(title).rates == PAPER[title]().rates
    rates = {name: rate * factor**k for k, (name, rate) in enumerate(read(title).rates.items())}
    typed, built = read(title, cells=20, rates=rates), PAPER[title](20, **rates)
    A, B = typed.generator(), built.generator()
    assert A.ranks == B.ranks and (A - B).norm() < 1e-13 * B.norm()
    p = sl.TT.from_vectors(np.random.default_rng(0).random((20, A.shape[0])))
    for name, flux in sl.fluxes(built, p).items():  # this sees the smallest rates too
        assert_allclose(sl.fluxes(typed, p)[name], flux, rtol=1e-12)


@pytest.mark.parametrize("title", [title for title in gallery.TITLES if title not in PAPER])
def test_each_follows_its_exact_solution(title):
    system = read(title, cells=7)
    run = sl.evolve(system.generator(), system.point_mass(system.start), 0.1, 10)
    exact = sl.exact_evolution(system, system.start, [1.0])[0]
    assert total_variation(run.marginals[-1], dense_marginals(exact)) < 0.01


def test_the_figures_in_the_comments():
    dimers, epidemic = read("dimer adsorption"), read("epidemic")
    coverage = sl.gillespie(dimers, dimers.start, [50], 4000).means[0]
    assert coverage[7:13].mean() == pytest.approx(1 - np.exp(-2), abs=0.01)
    recovered = sl.gillespie(epidemic, epidemic.start, [200], 4000).means[0] / 2
    assert_allclose(recovered, (1 / 1.2) ** np.abs(np.arange(15) - 7), atol=0.03)
