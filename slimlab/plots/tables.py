"""Small tables, for a panel's side or a cell's output."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import groupby

from ..support import markup
from ..trains.tensor_train import Train


class Table:
    """Every entry is shown as text; floats with `digits` significant digits."""

    def __init__(
        self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 4
    ) -> None:
        self.title, self.header = title, list(header)
        self.rows = [
            [f"{entry:.{digits}g}" if isinstance(entry, float) else str(entry) for entry in row]
            for row in rows
        ]

    def __repr__(self) -> str:
        return "\n".join([self.title, *(" | ".join(row) for row in [self.header, *self.rows])])

    def _repr_html_(self) -> str:
        opening = f"<table><caption>{escape(self.title)}</caption>"
        return markup.table(self.header, self.rows).replace("<table>", opening, 1)


def rank_table(trains: Mapping[str, Train]) -> Table:
    """The rank of each train at each bond. Bonds in a row that are alike share a line."""
    rows = []
    ranks = zip(*(train.ranks[1:-1] for train in trains.values()), strict=True)
    for alike, group in groupby(enumerate(ranks), key=lambda entry: entry[1]):
        bonds = [bond for bond, _ in group]
        rows.append([f"{bonds[0]}–{bonds[-1]}" if len(bonds) > 1 else bonds[0], *alike])
    return Table("TT ranks", ["bond", *trains], rows)


def storage_table(trains: Mapping[str, Train]) -> Table:
    rows = [
        (name, markup.count(x.storage), markup.count(x.dense_size)) for name, x in trains.items()
    ]
    return Table("Numbers stored", ["", "as TT", "in full"], rows)


def size_tables(trains: Mapping[str, Train], raw: Train | None = None) -> list[Table]:
    """`raw` is the generator before compression."""
    return [rank_table(trains if raw is None else {"raw A": raw, **trains}), storage_table(trains)]
