"""A Markov jump process on a chain, a ring or a strip: its reactions and its generator."""

import math
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any

from ...core.generator import COMPRESSIONS, Jump, JumpTable, Placement
from ...core.support import markup, validation
from ...core.support.interruption import stage
from ...core.support.names import Names, checked_names
from ...core.trains.tensor_train import TT, TTOperator, certain
from .events import Event, EventLike
from .generator import generator_of
from .lattice import Lattice
from .reactions import Reaction
from .summary import shape_of, summary_html
lazy from ...files.model_file import read_file, read_text

MOST_TILT = 100  # so that products of a few weights stay floats


class ReactionSystem:
    """Cells with the states 0 .. size - 1, and the reactions among them.

    Parameters
    ----------
    sizes : list of int
        The number of states of each cell.
    reactions : list of Reaction
        A jump that would leave the state space is blocked.
    cyclic : bool
        Whether the cells form a ring, of three cells or more.
    leak : bool
        Let a blocked jump fire, as in the paper's formulas. Its probability is then lost.
    state_names : list of str, optional
        A label for each state.
    rates : dict, optional
        A record of the named rates that the reactions were built from. Changing it afterwards
        changes no reaction.
    start : list of int or str, optional
        The state that each cell begins in, such as a model file gives. It is kept as `start`,
        a tuple of state numbers, or None.
    names : list of str, optional
        A name for each cell, such as its species. Results remember these and the `state_names`.
    width : int
        Lays the cells out as a strip, in columns of this many. A reaction on adjacent cells then
        happens both along the strip and across it. `cyclic` joins the last column to the first.

    Examples
    --------
    >>> import slimlab as sl
    >>> enter, hop = sl.Reaction(+1, 0.5, at=0), sl.Reaction((-1, +1), 1.0)
    >>> sl.ReactionSystem([2] * 5, [enter, hop])
    <ReactionSystem: chain of 5 cells, 32 states, 2 reactions>
    """

    def __init__(
        self,
        sizes: Sequence[int],
        reactions: Iterable[Reaction],
        cyclic: bool = False,
        *,
        leak: bool = False,
        state_names: Sequence[str] | None = None,
        rates: Mapping[str, float] | None = None,
        start: Sequence[int | str] | None = None,
        names: Sequence[str] | None = None,
        width: int = 1,
    ) -> None:
        self.sizes = tuple(
            validation.integer("each of sizes", size, 1)
            for size in validation.listed("sizes", sizes)
        )
        if not self.sizes:
            raise ValueError("sizes must list at least one cell")
        self.reactions = tuple(validation.members("reactions", reactions))
        self.cyclic, self.leak, self.rates = bool(cyclic), bool(leak), dict(rates or {})
        if isinstance(state_names, Mapping | set):
            state_names = validation.labels("state_names", state_names)
        self.state_names = None if state_names is None else tuple(map(str, state_names))
        if self.state_names is not None and len(self.state_names) != max(self.sizes):
            raise ValueError(f"state_names must name all {max(self.sizes)} states")
        self.names = checked_names("names", names, len(self.sizes))
        self.width = validation.integer("width", width, 1)
        self._names = Names(self.names, self.state_names, self.width)
        self.start = None if start is None else tuple(self._state("start", start))
        lattice, placements = Lattice(self.sizes, self.cyclic, self.width), list[Placement]()
        with validation.enough_memory(self.sizes):
            for index, reaction in enumerate(self.reactions):
                validation.instance(f"reactions[{index}]", reaction, Reaction)
                placements += lattice.placements(index, reaction, self.leak)
        self._table = JumpTable(self.sizes, self.cyclic, self._names, placements)

    @classmethod
    def from_file(cls, path: str | PathLike[str], **overrides: Any) -> ReactionSystem:
        """Read a model file, which is TOML, or an SBML file.

        Parameters
        ----------
        path : str or Path
            The file.
        **overrides
            `cells=12` and `rates={name: value}` replace the file's values. `sizes=` gives named
            species their numbers of states, as a dict or as one number for all; SBML needs it.
            `encoding=` names the code page of a file that is not Unicode.

        Returns
        -------
        ReactionSystem

        Examples
        --------
        >>> import slimlab as sl
        >>> from pathlib import Path
        >>> _ = Path("decay.toml").write_text('''
        ... cells = 3
        ... states = ["A", "B"]
        ... reactions = [{ rule = "A -> B", rate = 1 }]''')
        >>> sl.ReactionSystem.from_file("decay.toml", cells=5).sizes
        (2, 2, 2, 2, 2)
        """
        return read_file(path, **overrides)

    @classmethod
    def from_text(cls, text: str | bytes, **overrides: Any) -> ReactionSystem:
        """Read the contents of a model file.

        Parameters
        ----------
        text : str or bytes
            The model, in TOML or SBML.
        **overrides
            `cells=`, `rates=`, `sizes=` and `encoding=`, as in `from_file`.
        """
        return read_text(text, **overrides)

    @property
    def _jumps(self) -> list[Jump]:
        return self._table.jumps

    @stage("the generator")
    def generator(
        self,
        compression: str = "exact",
        *,
        tilt: Mapping[str, float] | None = None,
        until: EventLike | None = None,
    ) -> TTOperator:
        """The operator A of the master equation dp/dt = A p, by Algorithm 2.

        Parameters
        ----------
        compression : {"exact", "svd", "none"}
            How each bond is shortened: "exact" keeps every rate to its own relative accuracy,
            "svd" is Algorithm 1 as printed, and "none" leaves a gain and a loss for every term.
        tilt : dict, optional
            A number s for the names of some reactions. Each time that one fires, the probability
            is multiplied by exp(s). The eigenvalue of `leading_mode` then generates the cumulants
            of their counts.
        until : dict, optional
            An event, as for `probability`. Probability leaves the system on entering it. The
            eigenvalue of `leading_mode` is then minus the long-run rate at which that happens.

        Returns
        -------
        TTOperator
            `A[to, from]` is the rate of a jump. It is in SLIM form, unless a reaction reaches
            beyond two adjacent cells or `until` is given. Large cores are formed only when
            something needs them.

        Examples
        --------
        >>> import slimlab as sl
        >>> A = sl.ReactionSystem([2, 2], [sl.Reaction((-1, +1), 3.0)]).generator()
        >>> A[[0, 1], [1, 0]], A[[1, 0], [1, 0]]
        (3.0, -3.0)
        """
        compression = validation.choice("compression", compression, list(COMPRESSIONS))
        weights = None if tilt is None else self._weights(tilt)
        event = None if until is None else Event(until, self.sizes, self._names)
        return generator_of(self._table, compression, weights=weights, until=event)

    def _weights(self, tilt: Mapping[str, float]) -> list[float] | None:
        """Of each reaction; None if all are 1."""
        if not isinstance(tilt, Mapping):
            raise TypeError(
                'tilt must be a dict from names of reactions to numbers, such as {"exit": 0.1}, '
                f"not a {type(tilt).__name__}"
            )
        names = [reaction.name for reaction in self.reactions]
        for name, s in tilt.items():
            validation.choice("reaction", name, list(dict.fromkeys(names)))
            if abs(validation.finite(f"the tilt of {name!r}", s)) > MOST_TILT:
                raise ValueError(f"the tilt of {name!r} is {s}; the limit is {MOST_TILT} in size")
        return [math.exp(tilt.get(name, 0.0)) for name in names] if any(tilt.values()) else None

    def point_mass(self, state: Sequence[int | str] | Mapping[str, int]) -> TT:
        """The distribution that is certain of one state.

        Parameters
        ----------
        state : list of int or str, or dict
            The state of each cell, by number or by name. For named species it may be a dict of
            counts, such as {"S": 99, "I": 1}; the others are then 0.

        Returns
        -------
        TT

        Examples
        --------
        >>> import slimlab as sl
        >>> sl.models.co_oxidation(3).point_mass(["empty", "CO", 1])[0, 2, 1]
        1.0
        """
        return certain(self.sizes, self._state("state", state))._named(self._names)

    def _state(self, name: str, state: Any) -> list[int]:
        names = self.state_names or ()
        if isinstance(state, Mapping) and self.names and not names:
            counts = {validation.choice("species", key, self.names): state[key] for key in state}
            state = [counts.get(species, 0) for species in self.names]
        entries = [
            names.index(validation.choice(name, entry, names)) if isinstance(entry, str) else entry
            for entry in validation.listed(name, state)
        ]
        return validation.state(name, entries, self.sizes)

    def _start(self, start: Any) -> list[int] | TT:
        """A checked start of a run: one state, or a distribution."""
        if not isinstance(start, TT):
            return self._state("start", start)
        if start.shape != self.sizes:
            raise ValueError(
                f"start has the shape ({markup.runs(start.shape)}), "
                f"but the system's sizes are ({markup.runs(self.sizes)})"
            )
        return start

    def _repr_html_(self) -> str:
        return summary_html(self._table)

    def __repr__(self) -> str:
        return (
            f"<ReactionSystem: {shape_of(self._table, 'x')}, "
            f"{markup.count(math.prod(self.sizes))} states, {len(self.reactions)} reactions>"
        )
