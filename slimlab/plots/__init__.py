"""The course's drawings. Each takes a matplotlib `Figure` and a panel's result."""

from .any_model import cells_in_time, own_model
from .catalysis import coverages, turnover_curve
from .comparisons import Chart, comparison
from .formats import anatomy, qtt_ranks, truncation
from .hamiltonians import ising, oscillators
from .methods import als_sweep, time_steps
from .networks import diagram
from .own_method import own_generator, own_rounding, own_toll_station
from .picture import Picture
from .processes import exclusion_phases, first_look, signal_cascade, toll_station
from .sketches import sketch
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
    "exclusion_phases",
    "first_look",
    "ising",
    "oscillators",
    "own_generator",
    "own_model",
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
