"""Pictures about the formats themselves: truncation, SLIM's blocks, and QTT."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...core.support import markup
from ...plots.canvas import REFERENCE, error_curve, grid, legend, logarithmic, name
from ...plots.style import GREY, ORANGE, RED
from ...plots.tables import Table, rank_table, size_tables
from . import diagrams


def truncation(figure: Figure, result: Any) -> list[Table]:
    """A train's diagram, its singular values, and its error and storage against the rank.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `train`, `rank`: the truncated train, and the rank that it was cut to.
        - `singular_values`: at the middle bond, relative to the norm.
        - `errors`, `bounds`: the relative error at the ranks 1, 2, ..., and a lower bound on each.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    diagram, spectrum, error, storage = grid(figure, [-1, 1], [1, 1])
    train, rank = result.train, result.rank
    diagrams.network(diagram, train.ranks)
    name(diagram, "The train, with its ranks")

    values = result.singular_values[:24]
    error_curve(spectrum, range(1, len(values) + 1), values, 1e-16, 10, marker="o", ms=4)
    spectrum.axvline(rank + 0.5, color=RED, ls="--", label="kept up to here")
    name(spectrum, "Singular values at the middle bond", "index", "relative size", "x")
    legend(spectrum)

    ranks = range(1, len(result.errors) + 1)
    error_curve(error, ranks, result.errors, 1e-16, 10, label="TT-SVD")
    error_curve(error, ranks, result.bounds, 1e-16, 10, label="lower bound", **REFERENCE)
    error.axvline(rank, color=RED, ls="--")
    title = f"Relative error at this rank: {result.errors[rank - 1]:.2g}"
    name(error, title, "rank", "relative error", "x")
    legend(error)

    n, cells = train.shape[0], np.arange(2, 21)
    storage.plot(cells, float(n) ** cells, color=ORANGE, label="full")
    storage.plot(cells, 2 * n * rank + (cells - 2) * n * rank**2, label="TT, at most")
    storage.axvline(len(train.shape), color=GREY, ls=":")
    logarithmic(storage, "y", 1, 1e12)
    name(storage, "Storage", "cells d", "numbers", "x")
    legend(storage)
    return size_tables({"train": train})


def anatomy(figure: Figure, result: Any, term: int) -> list[Table]:
    """The blocks of a SLIM operator's cores, with the path of one term through them.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `A`: the SLIM operator.
        - `remainders`: the share of its norm that is left after each term is taken away.
        - `singular_values`: of the two-cell term on bond 0.
        - `storage_bound`: the paper's count of numbers.
    term
        The one to frame, counted from 1.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    cores, remainder, spectrum = grid(figure, [-1], [1, 1])
    A, count = result.A, len(result.remainders)
    term = min(term, count)
    path = diagrams.path_of(A, term - 1)
    diagrams.slim_cores(cores, A, path)
    name(cores, f"Term {term} of {count}:   {diagrams.spell(A, path)}")

    remainder.plot(range(1, count + 1), result.remainders, marker="o", ms=4)
    remainder.axvline(term, color=RED, ls="--")
    name(remainder, "What the terms so far leave of A", "terms added", "relative norm", "x")

    values = result.singular_values
    numbers, top = range(1, len(values) + 1), max(1e4, 100 * values[0])
    error_curve(spectrum, numbers, values, 1e-18, top, marker="o", ms=5, ls="")
    spectrum.axvline(len(A.L[0]) + 0.5, color=RED, ls="--", label=f"β = {len(A.L[0])}")
    name(spectrum, "Algorithm 1 on bond 0", "index", "singular value", "x")
    legend(spectrum)

    closing = len(A.L[-1]) if A.cyclic else 0
    rows = [
        (bond, len(A.L[bond]), f"2+{len(A.L[bond])}+{closing}", core.shape[-1])
        for bond, core in enumerate(A.cores[:-1])
    ]
    sizes = {
        "paper's bound": result.storage_bound,
        "non-zeros in cores": sum(int((core != 0).sum()) for core in A.cores),
        "blocks, as stored": A.storage,
        "full matrix": A.dense_size,
    }
    return [
        Table("SLIM ranks", ["bond", "β", "formula", "rank"], rows),
        Table("Numbers stored", ["", "count"], [(k, markup.count(v)) for k, v in sizes.items()]),
    ]


def qtt_ranks(figure: Figure, result: Any) -> list[Table]:
    """The ranks of an operator and a distribution, as trains and folded into bits.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `A`, `p`: the two trains.
        - `folded_A`, `folded_p`: their forms from `to_qtt`.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    pairs = {"A": (result.A, result.folded_A), "p": (result.p, result.folded_p)}
    for axes, (label, (plain, folded)) in zip(grid(figure, [1, 1]), pairs.items(), strict=True):
        bits = len(folded.shape) // len(plain.shape)
        axes.plot(np.arange(len(folded.ranks)) / bits, folded.ranks, label="QTT")
        axes.plot(plain.ranks, label="TT", **REFERENCE)
        axes.set_ylim(0, 1.1 * max(folded.ranks))
        name(axes, f"Ranks of {label}", "position along the genes", "rank", "xy")
        legend(axes)
    rows = [(label, *(markup.count(x.storage) for x in both)) for label, both in pairs.items()]
    return [
        Table("Numbers stored", ["", "TT", "QTT"], rows),
        rank_table({"A": result.A, "p": result.p}),
    ]
