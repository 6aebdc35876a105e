"""Plots of any result on your own axes, and drawings for panels, which take a whole `Figure`."""

from importlib import import_module
from typing import Any

from .any_model import cells_in_time
from .block_plot import blocks
from .cell_plots import marginals, means
from .comparisons import Chart, comparison
from .picture import Picture
from .solver_plots import ranks, residuals
from .tables import Table, matrix_table, rank_table

__all__ = [
    "Chart",
    "Picture",
    "Table",
    "als_sweep",
    "anatomy",
    "blocks",
    "cells_in_time",
    "comparison",
    "coverages",
    "crossings",
    "diagram",
    "energy_levels",
    "exclusion_phases",
    "first_look",
    "ising",
    "marginals",
    "matrix_table",
    "means",
    "oscillators",
    "own_generator",
    "own_model",
    "own_road",
    "own_rounding",
    "own_toll_station",
    "qtt_ranks",
    "rank_table",
    "ranks",
    "residuals",
    "signal_cascade",
    "sketch",
    "time_steps",
    "toll_station",
    "truncation",
    "turnover_curve",
]

# The lessons' drawings build on this package, so each is imported only when it is asked for.
_IN_THE_COURSE = {
    "catalysis": ("coverages", "turnover_curve"),
    "crossings": ("crossings",),
    "formats": ("anatomy", "qtt_ranks", "truncation"),
    "hamiltonians": ("energy_levels", "ising", "oscillators"),
    "methods": ("als_sweep", "time_steps"),
    "networks": ("diagram",),
    "own_method": ("own_generator", "own_road", "own_rounding", "own_toll_station"),
    "own_model": ("own_model",),
    "processes": ("exclusion_phases", "first_look", "signal_cascade", "toll_station"),
    "sketches": ("sketch",),
}


def __getattr__(name: str) -> Any:
    for module, names in _IN_THE_COURSE.items():
        if name in names:
            return getattr(import_module(f"slimlab.course.drawings.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
