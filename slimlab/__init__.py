"""Nearest-neighbour interaction systems in the tensor-train format.

The public interface is the names below, `slimlab.plots` and `slimlab.widgets`.
"""

from . import models
from .files.csv_export import to_csv
from .files.gallery import model_text
from .files.storage import load, save
from .processes.asking import given, probability, total
from .processes.exact import exact_evolution, exact_stationary, sparse_generator
from .processes.observables import (
    correlation,
    fluxes,
    marginals,
    means,
    pair_marginal,
    sample,
    variances,
)
from .processes.reactions import Reaction, ReactionSystem
from .processes.simulation import gillespie
from .solvers.eigen import ground_state
from .solvers.evolution import evolve, iter_evolve
from .solvers.leading import leading_mode
from .solvers.linear import solve
from .solvers.passage import first_passage
from .solvers.results import Run, Solution, Verdict, Wait
from .solvers.scanning import scan
from .solvers.steady_state import stationary
from .support.warning import ConvergenceWarning
from .trains.expectation import expectation
from .trains.quantization import from_qtt, to_qtt
from .trains.slim_format import identity, slim
from .trains.squared import probabilities
from .trains.tensor_train import TT, TTOperator

__version__ = "0.3.0"

__all__ = [
    "TT",
    "ConvergenceWarning",
    "Reaction",
    "ReactionSystem",
    "Run",
    "Solution",
    "TTOperator",
    "Verdict",
    "Wait",
    "correlation",
    "evolve",
    "exact_evolution",
    "exact_stationary",
    "expectation",
    "first_passage",
    "fluxes",
    "from_qtt",
    "gillespie",
    "given",
    "ground_state",
    "identity",
    "iter_evolve",
    "leading_mode",
    "load",
    "marginals",
    "means",
    "model_text",
    "models",
    "pair_marginal",
    "probabilities",
    "probability",
    "sample",
    "save",
    "scan",
    "slim",
    "solve",
    "sparse_generator",
    "stationary",
    "to_csv",
    "to_qtt",
    "total",
    "variances",
]
