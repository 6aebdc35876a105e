"""Small tables, for a panel's side or a cell's output."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import groupby
from typing import Any

import numpy as np

from ..core.slim import SlimTrain
from ..core.support import markup
from ..core.trains.tensor_train import TTOperator
from ..core.trains.train import Train


class Table:
    """A small table. It shows itself as a cell's last line, or beside a panel's picture.

    Parameters
    ----------
    title
        The caption.
    header
        The name of each column.
    rows
        Every entry is shown as text, never as HTML.
    digits
        The significant digits of floats.

    Examples
    --------
    >>> from slimlab import plots
    >>> plots.Table("Means", ["cell", "mean"], [(0, 2 / 3)], digits=2)
    Means
    cell | mean
    0 | 0.67
    """

    def __init__(
        self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 4
    ) -> None:
        self.title, self.header = title, list(header)
        self.rows = [
            [f"{x:.{digits}g}" if isinstance(x, float) else markup.pretty(x) for x in row]
            for row in rows
        ]

    def __repr__(self) -> str:
        lines = (" | ".join(map(str, row)) for row in [self.header, *self.rows])
        return markup.plain("\n".join([self.title, *lines]))

    def _repr_html_(self) -> str:
        opening = f"<table><caption>{escape(self.title)}</caption>"
        rows = [list(map(markup.numbers_in, row)) for row in self.rows]
        return markup.table(self.header, rows).replace("<table>", opening, 1)


def matrix_table(
    title: str,
    matrix: Any,
    rows: Sequence[object] | None = None,
    columns: Sequence[object] | None = None,
    *,
    corner: str = "to / from",
    decimals: int = 3,
) -> Table:
    """A small matrix, with a label for each row and column.

    Parameters
    ----------
    title
        The caption.
    matrix
        An array with two indices.
    rows, columns
        The labels. By default both count from 0. Given only `rows`, a square matrix has them for
        its columns too.
    corner
        Says what the rows and the columns stand for.
    decimals
        To which the entries are rounded.

    Returns
    -------
    Table

    Examples
    --------
    >>> from slimlab import plots
    >>> plots.matrix_table("Decay", [[0, 0.5], [0, -0.5]], ["empty", "full"])
    Decay
    to / from | empty | full
    empty | 0 | 0.5
    full | 0 | -0.5
    """
    entries = np.round(np.asarray(matrix, dtype=float), decimals) + 0.0  # so that none is -0
    if entries.ndim != 2:
        raise ValueError(f"matrix must have two indices, not {entries.ndim}")
    height, width = entries.shape
    rows = range(height) if rows is None else rows
    if columns is None:
        columns = rows if height == width else range(width)
    if (len(rows), len(columns)) != entries.shape:
        raise ValueError(
            f"the matrix is {height} × {width}, but the labels are for {len(rows)} × {len(columns)}"
        )
    lines = [(label, *row) for label, row in zip(rows, entries, strict=True)]
    return Table(title, [corner, *map(str, columns)], lines, digits=10)


def _needed_ranks(train: Train) -> list[int]:
    """A core may be wider than the number of entries on one side of its bond. No rank can be."""
    legs, ranks = 2 if isinstance(train, TTOperator) else 1, list(train.ranks)
    for cell, n in enumerate(train.shape):
        ranks[cell + 1] = min(ranks[cell + 1], ranks[cell] * n**legs)
    for cell, n in reversed(list(enumerate(train.shape))):
        ranks[cell] = min(ranks[cell], ranks[cell + 1] * n**legs)
    return ranks[1:-1]


def rank_table(trains: Mapping[str, Train]) -> Table:
    """The rank of each train at each bond. Bonds in a row that are alike share a line.

    Near the ends, a core may be wider than its bond can use. The table gives what it can use.

    Parameters
    ----------
    trains
        Trains of one length, by the names of their columns.

    Returns
    -------
    Table

    Examples
    --------
    >>> import slimlab as sl
    >>> from slimlab import plots
    >>> plots.rank_table({"H": sl.models.ising(6)})
    TT ranks
    bond | H
    0 | 2
    1-3 | 4
    4 | 2
    """
    rows = []
    ranks = zip(*map(_needed_ranks, trains.values()), strict=True)
    for alike, group in groupby(enumerate(ranks), key=lambda entry: entry[1]):
        bonds = [bond for bond, _ in group]
        rows.append([f"{bonds[0]}–{bonds[-1]}" if len(bonds) > 1 else bonds[0], *alike])
    return Table("TT ranks", ["bond", *trains], rows)


def storage_table(trains: Mapping[str, Train]) -> Table:
    """A SLIM train gets two lines: its cores written out, and the blocks that it really keeps."""
    rows = []
    for name, x in trains.items():
        legs = 2 if isinstance(x, TTOperator) else 1
        cores = sum(x.ranks[i] * n**legs * x.ranks[i + 1] for i, n in enumerate(x.shape))
        rows.append((name, markup.count(cores), markup.count(x.dense_size)))
        if isinstance(x, SlimTrain):
            rows.append(("its blocks", markup.count(x.storage), ""))
    return Table("Numbers stored", ["", "as TT", "in full"], rows)


def size_tables(trains: Mapping[str, Train], raw: Train | None = None) -> list[Table]:
    """`raw` is the generator before compression. A train that is too large to form is left out."""
    if not (trains := {name: x for name, x in trains.items() if x._can_be_formed()}):
        return []
    return [rank_table(trains if raw is None else {"raw A": raw, **trains}), storage_table(trains)]
