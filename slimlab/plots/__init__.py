"""Drawings for any panel, and those of the course. Each takes a `Figure` and a result."""

from ..course.drawings.catalysis import coverages, turnover_curve
from ..course.drawings.formats import anatomy, qtt_ranks, truncation
from ..course.drawings.hamiltonians import energy_levels, ising, oscillators
from ..course.drawings.methods import als_sweep, time_steps
from ..course.drawings.networks import diagram
from ..course.drawings.own_method import own_generator, own_road, own_rounding, own_toll_station
from ..course.drawings.own_model import own_model
from ..course.drawings.processes import exclusion_phases, first_look, signal_cascade, toll_station
from ..course.drawings.sketches import sketch
from .any_model import cells_in_time
from .comparisons import Chart, comparison
from .picture import Picture
from .tables import Table, rank_table

__all__ = [
    "Chart",
    "Picture",
    "Table",
    "als_sweep",
    "anatomy",
    "cells_in_time",
    "comparison",
    "coverages",
    "diagram",
    "energy_levels",
    "exclusion_phases",
    "first_look",
    "ising",
    "oscillators",
    "own_generator",
    "own_model",
    "own_road",
    "own_rounding",
    "own_toll_station",
    "qtt_ranks",
    "rank_table",
    "signal_cascade",
    "sketch",
    "time_steps",
    "toll_station",
    "truncation",
    "turnover_curve",
]
