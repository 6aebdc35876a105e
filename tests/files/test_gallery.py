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

NETWORKS = ("kinase cycle", "SEIR epidemic")  # with too many states for a dense solution


def read(title, **overrides):
    return sl.ReactionSystem.from_text(sl.model_text(title), **overrides)


def test_every_file_is_listed_and_says_what_to_look_for():
    texts = {title: sl.model_text(title) for title in gallery.TITLES}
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


@pytest.mark.parametrize("title", [t for t in gallery.TITLES if t not in (*PAPER, *NETWORKS)])
def test_each_follows_its_exact_solution(title):
    system = read(title, cells=None if "sizes" in sl.model_text(title) else 6 + read(title).width)
    run = sl.evolve(system.generator(), system.point_mass(system.start), 0.1, 10)
    exact = sl.exact_evolution(system, system.start, [1.0])[0]
    for ours, right in zip(run.marginals[-1], dense_marginals(exact), strict=True):
        assert total_variation([ours], [right]) < 0.01


def test_the_figures_in_the_comments():
    dimers, epidemic = read("dimer adsorption"), read("epidemic")
    coverage = sl.gillespie(dimers, dimers.start, [50], 4000).means[0]
    assert coverage[7:13].mean() == pytest.approx(1 - np.exp(-2), abs=0.01)
    recovered = sl.gillespie(epidemic, epidemic.start, [200], 4000).means[0] / 2
    assert_allclose(recovered, (1 / 1.2) ** np.abs(np.arange(15) - 7), atol=0.03)


def test_the_gene_has_the_moments_of_the_three_stage_model():
    gene = read("gene expression")
    on, off, transcription, translation, fast, slow = gene.rates.values()
    p, switching = sl.stationary(gene.generator(), accuracy=0.002).value, on + off
    mrna = on / switching * transcription / fast
    protein = mrna * translation / slow
    assert_allclose(sl.means(p), [on / switching, mrna, protein], rtol=2e-3)
    # The promoter's noise, as each stage passes it on.
    to_mrna = off / on * fast / (fast + switching)
    to_protein = to_mrna * slow * (fast + slow + switching) / (fast + slow) / (slow + switching)
    fano = [1 + mrna * to_mrna, 1 + translation / (fast + slow) + protein * to_protein]
    assert_allclose((sl.variances(p) / sl.means(p))[1:], fano, rtol=5e-3)


def test_slow_switches_split_the_proteins_distribution():
    gene = read("gene expression", rates={"switch_on": 0.03, "switch_off": 0.03})
    protein = sl.exact_evolution(gene, gene.start, [100])[0].sum(axis=(0, 1))
    assert min(protein[0], protein[47]) > 1.5 * protein[18] and protein[-1] < 1e-5


def test_the_enzyme_conserves_its_substrate_and_follows_michaelis_and_menten():
    enzyme = read("enzyme")
    binding, unbinding, catalysis = enzyme.rates.values()
    A, michaelis = enzyme.generator(), (unbinding + catalysis) / binding
    run = sl.evolve(A, enzyme.point_mass(enzyme.start), 1, 3, accuracy=0.002)
    assert_allclose(run.means.sum(axis=1), 40, atol=0.02)
    substrate, speed = run.means[-1, 0], sl.fluxes(enzyme, run.states[-1])["catalysis"][1]
    assert speed == pytest.approx(5 * catalysis * substrate / (michaelis + substrate), rel=0.02)
    # A lone molecule waits for two exponential times.
    a, b = -np.roots([1, 5 * binding + unbinding + catalysis, 5 * binding * catalysis])
    lone = sl.evolve(A, enzyme.point_mass([1, 0, 0]), t_end=2, accuracy=0.002).means[-1, 2]
    assert lone == pytest.approx(1 - (a * np.exp(-2 * b) - b * np.exp(-2 * a)) / (a - b), abs=2e-3)


def test_the_kinase_cycle_conserves_its_three_totals_and_agrees_with_a_simulation():
    cycle = read("kinase cycle")
    run = sl.evolve(cycle.generator(), cycle.point_mass(cycle.start), t_end=5)
    for letter, total in ("M", 20), ("K", 3), ("P", 3):
        assert_allclose(run.means @ [letter in name for name in cycle.names], total, rtol=1e-4)
    samples = sl.gillespie(cycle, cycle.start, [5], 2000).samples[0]
    assert (abs(run.means[-1] - samples.mean(axis=0)) < 4 * samples.std(axis=0) / 2000**0.5).all()


def test_the_seir_epidemic_ends_as_its_chain_of_events_says():
    # The delay does not change who is infected, so we follow S and the number of open cases.
    chance = np.zeros((40, 42))
    chance[39, 1] = 1
    for healthy in range(39, -1, -1):
        infects = 3 * healthy / (3 * healthy + 40)
        for cases in range(40, 0, -1):
            chance[healthy, cases - 1] += (1 - infects) * chance[healthy, cases]
            chance[healthy - 1, cases + 1] += infects * chance[healthy, cases]
    seir = read("SEIR epidemic")
    end = sl.stationary(seir.generator(), start=seir.point_mass(seir.start))
    assert end.converged
    assert_allclose(sl.marginals(end.value)[0][:40], chance[:, 0], atol=1e-9)
