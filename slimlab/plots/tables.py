"""Small tables, for a panel's side or a cell's output."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import groupby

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
        return markup.table(self.header, self.rows).replace("<table>", opening, 1)


def rank_table(trains: Mapping[str, Train]) -> Table:
    """The rank of each train at each bond. Bonds in a row that are alike share a line.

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
    0-4 | 4
    """
    rows = []
    ranks = zip(*(train.ranks[1:-1] for train in trains.values()), strict=True)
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
