"""Pictures of the Ising ring and the oscillators."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.support.markup import numbers_in, within
from ...plots.canvas import REFERENCE, error_curve, grid, heat_map, legend, name
from ...plots.solver_plots import energy_error, residuals
from ...plots.style import BLUE, COLOURS, GREY, ORANGE
from ...plots.tables import Table, rank_table, size_tables


def _correlations(axes: Axes, ours: Any, exact: Any, source: str, title: str, y: str) -> None:
    axes.plot(ours, label="TT", marker=".")
    axes.plot(exact, label=source, **REFERENCE)
    axes.axhline(0, color=GREY, lw=0.5)
    axes.set_ylim(-1.1 if min(exact) < -0.05 else -0.1, 1.1)
    name(axes, title, "distance", y, "x")
    legend(axes)


def _looked_up(result: Any, state: list[int]) -> str:
    """The train's error is a share of its largest entry, so a far smaller entry is only noise."""
    H, p, cells = result.H, result.p, range(len(state))
    orders = ([(first + turn * cell) % 2 for cell in cells] for first in (0, 1) for turn in (0, 1))
    likeliest = min(orders, key=lambda order: H[order])
    by_energy = p[likeliest] * math.exp(min(0, H[likeliest] - H[state]) / result.T)
    is_right = abs(p[state] - by_energy) <= 1e-3 * by_energy
    text = f"energy {round(H[state], 9) + 0:.4g}\nprobability "
    if is_right:
        return numbers_in(f"{text}{p[state]:.2g}")
    return numbers_in(f"{text}{by_energy:.2g}\n(from the energy; too\nsmall for the train)")


def ising(figure: Figure, result: Any, spins: tuple[int, ...]) -> list[Table]:
    """An Ising ring: one configuration, and magnetisation and correlation beside exact ones.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `H`, `p`, `T`: the energies, the distribution, and its temperature.
        - `magnetisation`: of each spin.
        - `exact_magnetisation`: at each of the `temperatures`.
        - `correlations`, `exact_correlations`: the mean product of two spins, by their distance.
    spins
        The configuration to show: 0 for up, and 1 for down.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    ring, magnet, correlation, error = grid(figure, [-1, 1], [1, 1])
    d = len(result.H.shape)
    state = np.array(spins[:d])
    angles = np.pi / 2 - 2 * np.pi * np.arange(d + 1) / d
    x, y = np.cos(angles), np.sin(angles)
    ring.plot(x, y, color=GREY, lw=1)
    for down, (marker, colour) in enumerate([("^", BLUE), ("v", ORANGE)]):
        ring.plot(x[:d][state == down], y[:d][state == down], marker, color=colour, ms=10)
    ring.text(0, 0, _looked_up(result, state.tolist()), ha="center", va="center", size=11)
    ring.set(xlim=(-1.3, 1.3), ylim=(-1.2, 1.2))
    name(ring, "Your configuration")

    magnet.plot(
        result.temperatures,
        result.exact_magnetisation,
        color="black",
        lw=1,
        label="transfer matrix",
    )
    magnet.plot([result.T] * d, result.magnetisation, "o", color=BLUE, ms=8, label="TT")
    magnet.set_ylim(-1.1, 1.1)
    name(magnet, "Marginal of a spin: P(↑) − P(↓)", "temperature T", "magnetisation")
    legend(magnet)

    both = result.correlations, result.exact_correlations
    _correlations(correlation, *both, "transfer matrix", "Spin correlation", "mean product")
    difference = np.abs(np.subtract(*both))
    error_curve(error, range(len(difference)), difference, 1e-16, 1, marker=".")
    name(error, "TT against the transfer matrix", "distance", "difference", "x")
    return size_tables({"H": result.H, "p": result.p})


def oscillators(figure: Figure, result: Any) -> list[Table]:
    """The ground state of a ring of oscillators, beside that of its normal modes.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `H`, `ground`: the Hamiltonian, and the `Solution` of `ground_state`.
        - `x`, `joint`: the grid, and the distribution of two neighbours on it.
        - `correlations`: of two positions, by their distance.
        - `modes`: a dict with the exact `energy`, `variance` and `correlations`.
        - `refined`: the energy on other grids, by their size.

    Returns
    -------
    list of Table
        Energies, ranks and storage.
    """
    pair, single, correlation, sweeps, grids = grid(figure, [1, 1.8], [1, 1, 1])
    x, modes, step = result.x, result.modes, result.x[1] - result.x[0]
    borders, density = np.append(x - step / 2, x[-1] + step / 2), result.joint / step**2
    heat_map(pair, borders, borders, density, density.max(), "density")
    name(pair, "Two neighbours", "position x₀", "position x₁")

    fine = np.linspace(-1, 1, 200)
    bell = np.exp(-(fine**2) / (2 * modes["variance"])) / np.sqrt(2 * np.pi * modes["variance"])
    single.plot(fine, bell, color="black", lw=1, label="normal modes")
    single.plot(x, result.joint.sum(axis=1) / step, "o", color=BLUE, ms=5, label="TT")
    name(single, "One mass", "position x₀", "density of x₀")
    legend(single)

    both = result.correlations, modes["correlations"]
    _correlations(correlation, *both, "normal modes", "Correlation", "coefficient")
    name(residuals(result.ground, sweeps), "Convergence", "half-sweep", "relative change", "x")
    errors = [abs(energy / modes["energy"] - 1) for energy in result.refined.values()]
    error_curve(grids, list(result.refined), errors, 1e-4, 1, marker="o", ms=4)
    grids.set_xlim(0, 17)
    name(grids, "Energy, by grid", "grid", "relative error", "x")
    energies = {"TT": result.ground.eigenvalue, "normal modes": modes["energy"]}
    rows = [(label, within(x, energy_error(result.ground))) for label, x in energies.items()]
    return [
        Table("Energy", ["", ""], rows),
        *size_tables({"H": result.H, "ψ": result.ground.value}),
    ]


def energy_levels(figure: Figure, result: Any) -> list[Table]:
    """The lowest levels of a ring of oscillators, beside those of its normal modes.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `levels`: the `Solution` of the ground state, and of each level found so far.
        - `coupling`, `exact`: the springs' strength, and the exact heights of the levels above
          the ground state.
        - `couplings`, `curves`: other strengths, and a row of such heights for each.
        - `correlations`, `exact_correlations`: of two positions by their distance, in the
          ground state and in level 1. The first list may be shorter.

    Returns
    -------
    list of Table
        Heights, ranks and storage.
    """
    levels, correlation = grid(figure, [1, 1])
    ground, *excited = result.levels
    heights = [level.eigenvalue - ground.eigenvalue for level in excited]
    for k, curve in enumerate(np.transpose(result.curves)):
        levels.plot(result.couplings, curve, color="black", lw=1, label="_" * k + "normal modes")
    for k, height in enumerate(heights, 1):
        levels.plot(result.coupling, height, "o", color=COLOURS[k], ms=8, label=f"level {k}")
    levels.set_ylim(0, 1.1 * np.max(result.curves))
    name(levels, "Levels above the ground state", "coupling c", "energy")
    legend(levels)

    for k, (label, ours) in enumerate(
        zip(("ground state", "level 1"), result.correlations, strict=False)
    ):
        correlation.plot(ours, color=COLOURS[k], marker=".", label=label)
    for k, exact in enumerate(result.exact_correlations):
        correlation.plot(exact, label="_" * k + "normal modes", **REFERENCE)
    correlation.set_ylim(-0.1, 1.1)
    name(correlation, "Correlation of two masses", "distance", "coefficient", "x")
    legend(correlation)

    found = {
        k: within(height, energy_error(level) * abs(level.eigenvalue / (height or 1)))
        for k, (height, level) in enumerate(zip(heights, excited, strict=True), 1)
    }
    rows = [(k, found.get(k, ""), float(exact)) for k, exact in enumerate(result.exact, 1)]
    return [
        Table("Above the ground state", ["level", "TT", "normal modes"], rows),
        rank_table({f"ψ{k}": level.value for k, level in enumerate(result.levels)}),
    ]
