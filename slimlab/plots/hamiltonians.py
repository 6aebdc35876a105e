"""Pictures of the Ising ring and the oscillators."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .canvas import BLUE, GREY, ORANGE, REFERENCE, error_curve, grid, heat_map, legend, name
from .tables import Table, size_tables


def _correlations(axes: Axes, ours: Any, exact: Any, source: str) -> None:
    axes.plot(ours, label="TT", marker=".")
    axes.plot(exact, label=source, **REFERENCE)
    axes.axhline(0, color=GREY, lw=0.5)
    axes.set_ylim(-1.1 if min(exact) < -0.05 else -0.1, 1.5)
    name(axes, "Correlation", "distance", "coefficient", "x")
    legend(axes)


def ising(figure: Figure, result: Any, spins: tuple[int, ...]) -> list[Table]:
    """Takes `H`, `p`, `T`, `magnetisation`, `correlations`, and `exact_` forms of the last two,
    of which `exact_magnetisation` is a curve over `temperatures`."""
    ring, magnet, correlation, error = grid(figure, [-1, 1], [1, 1])
    d = len(result.H.shape)
    state = np.array(spins[:d])
    angles = np.pi / 2 - 2 * np.pi * np.arange(d + 1) / d
    x, y = np.cos(angles), np.sin(angles)
    ring.plot(x, y, color=GREY, lw=1)
    for down, (marker, colour) in enumerate([("^", BLUE), ("v", ORANGE)]):
        ring.plot(x[:d][state == down], y[:d][state == down], marker, color=colour, ms=10)
    text = (
        f"energy {result.H[state.tolist()]:.4g}\nprobability {max(result.p[state.tolist()], 0):.2g}"
    )
    ring.text(0, 0, text, ha="center", va="center", size=11)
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
    legend(magnet, "lower right" if result.exact_magnetisation[-1] >= 0 else "upper right")

    _correlations(correlation, result.correlations, result.exact_correlations, "transfer matrix")
    name(correlation, "Spin correlation", "distance", "mean product", "x")
    difference = np.abs(np.subtract(result.correlations, result.exact_correlations))
    error_curve(error, range(len(difference)), difference, 1e-16, 1, marker=".")
    name(error, "TT against the transfer matrix", "distance", "difference", "x")
    return size_tables({"H": result.H, "p": result.p})


def oscillators(figure: Figure, result: Any) -> list[Table]:
    """Takes `H`, `ground`, `x`, `joint`, `correlations`, `modes` (with `energy`, `variance` and
    `correlations`) and `refined`, which maps grids to energies."""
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

    _correlations(correlation, result.correlations, modes["correlations"], "normal modes")
    history = result.ground.history
    error_curve(sweeps, range(1, len(history) + 1), history, 1e-12, 10, marker=".")
    name(sweeps, "Convergence", "half-sweep", "energy change", "x")
    errors = [abs(energy / modes["energy"] - 1) for energy in result.refined.values()]
    error_curve(grids, list(result.refined), errors, 1e-4, 1, marker="o", ms=4)
    grids.set_xlim(0, 17)
    name(grids, "Energy, by grid", "grid", "relative error", "x")
    energies = [("TT", result.ground.eigenvalue), ("normal modes", float(modes["energy"]))]
    return [
        Table("Energy", ["", ""], energies, 7),
        *size_tables({"H": result.H, "ψ": result.ground.value}),
    ]
