"""Reaction systems from TOML or SBML text. Nothing in a file is evaluated as code."""

import math
import warnings
from collections.abc import Mapping
from itertools import product
from os import PathLike
from typing import Any

from ..core.results import levels_to_the_user
from ..core.support import validation
from ..markov.lists.moves import MOST_CODES
from ..markov.processes.lattice import Lattice
from ..markov.processes.system import ReactionSystem
from .model import limits
from .model.cells import read_cells, read_start, require_names
from .model.distances import LatticeReader
from .model.network import NetworkReader
from .model.reactions import read_rates, read_reactions
from .model.sbml import is_xml, translate
from .model.species import Sizes, Species, has_species
from .model.toml_text import as_flag, as_table, as_text, as_whole, is_code_page, parse

KEYS = ("cells", "states", "sizes", "cyclic", "width", "start", "reactions", "rates")


def read_file(path: str | PathLike[str], **overrides: Any) -> ReactionSystem:
    with open(path, "rb") as file:
        return read_text(file.read(limits.MOST_BYTES + 1), **overrides)


def read_text(
    text: str | bytes,
    *,
    cells: int | None = None,
    rates: Mapping[str, float] | None = None,
    sizes: Sizes | None = None,
    encoding: str | None = None,
) -> ReactionSystem:
    if not isinstance(text, str | bytes):
        raise TypeError(f"text must be a string, not {type(text).__name__}")
    if is_xml(source := as_text(text, encoding)):
        return _network(translate(source, sizes, rates or {}), cells, {}, None)
    model, _ = parse(text, encoding)
    _require_keys(model)
    if has_species(model):
        system = _network(model, cells, rates or {}, sizes)
    elif sizes is None:
        system = _lattice(model, cells, rates or {})
    else:
        raise ValueError("sizes= is for a model with named species, and this one has none")
    names = *(system.names or system.state_names or ()), *model.get("rates", ())
    unsure = [name for name in names if not name.isascii()]
    if unsure and isinstance(text, bytes) and not encoding and is_code_page(text):
        warnings.warn(
            f"the model is not UTF-8, and was read as Windows-1252; if {unsure[0]!r} looks wrong, "
            "save it as UTF-8 or pass encoding=",
            UnicodeWarning,
            stacklevel=2,
        )
    return system


def _network(
    model: dict[str, Any], cells: int | None, rates: Mapping[str, float], sizes: Sizes | None
) -> ReactionSystem:
    species = Species(model, sizes, cells)
    named = read_rates(model.get("rates", {}), rates, len(species.names), species.names)
    start = species.start(model["start"]) if "start" in model else None
    reactions = read_reactions(model["reactions"], NetworkReader(species, named.every))
    if start is not None and math.prod(species.sizes.values()) > MOST_CODES:
        enough = species.enough((entry["rule"] for entry in model["reactions"]), start)
        if math.prod(enough.values()) <= MOST_CODES:
            warnings.warn(
                f"the sizes multiply to more than {MOST_CODES:.1e}, so the solvers cannot list the "
                f"states, and may be very slow. From this start, sizes={enough} loses nothing",
                stacklevel=levels_to_the_user(),
            )
    return ReactionSystem(
        list(species.sizes.values()), reactions, rates=named.free, start=start, names=species.names
    )


def _lattice(
    model: dict[str, Any], cells: int | None, rates: Mapping[str, float]
) -> ReactionSystem:
    sizes, states = read_cells(model, cells)
    named = read_rates(model.get("rates", {}), rates, len(sizes))
    cyclic = as_flag("cyclic", model.get("cyclic", False))
    width = validation.integer("width", as_whole("width", model.get("width", 1)), 1)
    reader = LatticeReader(states, named.every, Lattice(sizes, cyclic, width))
    return ReactionSystem(
        sizes,
        read_reactions(model["reactions"], reader),
        cyclic,
        state_names=None if states.counting else states.names,
        rates=named.free,
        start=read_start(model["start"], states, sizes) if "start" in model else None,
        width=width,
    )


def _require_keys(model: dict[str, Any]) -> None:
    as_table("the model", model, KEYS)
    for key in ("reactions",) if "sizes" in model else ("cells", "states", "reactions"):
        if key in model:
            continue
        wanted = (key,) if key == "reactions" else (key, "sizes")
        for section, name in product(("rates", "start", "sizes"), wanted):
            if isinstance(model.get(section), dict) and name in model[section]:
                raise ValueError(
                    f"{name!r} stands under [{section}]; move the [{section}] section to the end"
                )
        if key == "reactions":
            raise ValueError(f"the model has no {key!r}")
        require_names(model)
        raise ValueError(f"the model has no {key!r}; it needs 'cells' and 'states', or 'sizes'")
