"""Nearest-neighbour interaction systems in the tensor-train format.

The public interface is the names below, `slimlab.plots` and `slimlab.widgets`.
"""

from . import models
from .core.als import solve
from .core.canonical import from_terms
from .core.results import ConvergenceWarning, Solution, Verdict
from .core.slim import identity, slim
from .core.support.display import plot
from .core.trains.quantization import from_qtt, to_qtt
from .core.trains.tensor_train import TT, TTOperator
from .core.trains.wave_functions import expectation, probabilities
from .exploring import explore
from .files.csv_export import to_csv, to_frame
from .files.gallery import model_text
from .files.storage import load, save
from .ground.search import ground_state
from .markov.evolution import evolve, iter_evolve
from .markov.exact import exact_evolution, exact_stationary, sparse_generator
from .markov.leading import leading_mode
from .markov.passage import first_passage
from .markov.processes.reactions import Reaction
from .markov.processes.system import ReactionSystem
from .markov.questions.asking import given, probability, total
from .markov.questions.likelihood import log_likelihood
from .markov.questions.observables import (
    correlation,
    fluxes,
    marginals,
    means,
    pair_marginal,
    sample,
    variances,
)
from .markov.results import Run, Wait
from .markov.simulation import gillespie
from .markov.steady_state import stationary
from .scanning import scan

__version__ = "0.4.0"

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
    "explore",
    "first_passage",
    "fluxes",
    "from_qtt",
    "from_terms",
    "gillespie",
    "given",
    "ground_state",
    "identity",
    "iter_evolve",
    "leading_mode",
    "load",
    "log_likelihood",
    "marginals",
    "means",
    "model_text",
    "models",
    "pair_marginal",
    "plot",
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
    "to_frame",
    "to_qtt",
    "total",
    "variances",
]
