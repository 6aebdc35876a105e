"""Whether an operator is a generator, and the range of its rates."""

import math
from typing import NamedTuple

import numpy as np

from ...core.generator import JumpTable
from ...core.rates import Rate, stays_inside
from ...core.slim import SlimOperator
from ...core.support.backend import Floats
from ...core.trains.tensor_train import TTOperator
from ..processes.generator import Generator, generator_of, jump_table_of
from .mean_field import Pair, relax

FAR_APART = 1e4  # rates this far apart need balancing weights
ORDINARY = 2.0**64  # a fastest rate above this, or below its inverse, gets another unit of time


class Rates(NamedTuple):
    markov: bool  # no negative rate, and no gain of probability
    conserving: bool  # nor any loss
    fastest: float  # these two are rates at which a cell leaves a state
    slowest: float
    keeps_signs: bool = True  # no negative rate, whatever the diagonal
    exits: Floats | None = None  # if known, that of every state, one cell after another

    @property
    def far_apart(self) -> bool:
        return self.fastest > FAR_APART * self.slowest


def rates_of(operator: TTOperator) -> Rates:
    if not isinstance(operator, Generator):
        return survey(operator)
    rates, gain = _from_jumps(operator.table), max([1.0, *(operator.weights or ())])
    if not operator.is_altered:
        return rates
    return rates._replace(markov=gain == 1, conserving=False, fastest=gain * rates.fastest)


def in_ordinary_time(operator: TTOperator) -> tuple[TTOperator, float]:
    """The operator as (one whose rates can be squared) * unit. The unit is a power of two."""
    fastest = rates_of(operator).fastest
    if not fastest or 1 / ORDINARY < fastest < ORDINARY:
        return operator, 1.0
    # Dividing plain cores changes only the first, so the others must be fit to be squared.
    most = 1e305 if isinstance(operator, Generator | SlimOperator) else 1e150
    if not 1 / most < fastest < most:
        raise ValueError(
            f"the fastest rate is {fastest:.0e}, which is too far from 1 to compute with; "
            "give the rates in another unit of time"
        )
    unit = 2.0 ** math.frexp(fastest)[1]
    if not isinstance(operator, Generator):
        return (operator / unit)._named(operator._names), unit
    table, weights, until = operator.table.scaled(1 / unit), operator.weights, operator.until
    return generator_of(table, operator.compression, weights=weights, until=until), unit


def _from_jumps(table: JumpTable) -> Rates:
    """Right at any spread of the rates. Each exit rate is that among the worst neighbours."""
    count, wrapped = len(table.sizes), table.sizes * 2
    exits, made = [np.zeros(size) for size in table.sizes], {}
    for (start, offsets), indices in table.by_place.items():
        key = (sizes := tuple([wrapped[start + k] for k in offsets]), *indices)
        if key not in made:
            rates = [table.placements[index].rates[sizes] for index in indices]
            made[key] = [_highest(rates, axis) for axis in range(len(sizes))]
        for offset, highest in zip(offsets, made[key], strict=True):
            exits[(start + offset) % count] += highest
    leaks = any(map(_loses_probability, table.rates))
    every = np.concatenate(exits)
    fastest = float(every.max())
    return Rates(
        True, not leaks, fastest, float(every[every > 0].min(initial=fastest)), exits=every
    )


def _highest(rates: list[Rate], axis: int) -> Floats:
    """For each state of one of their cells, the highest sum of the rates that change that cell."""
    size, rates = rates[0].sizes[axis], [rate for rate in rates if rate.change[axis]]
    highest = np.zeros(size)
    if tables := [rate.table for rate in rates if rate.is_small]:
        highest += np.moveaxis(sum(tables[1:], tables[0]), axis, 0).reshape(size, -1).max(axis=1)
    for states, values in (rate.survey for rate in rates if not rate.is_small):
        seen = np.zeros(size)
        np.maximum.at(seen, states[axis], values)
        highest += seen
    return highest


def _loses_probability(rate: Rate) -> bool:
    """Without a table, a rate that is allowed to leak is taken to do so."""
    if not (rate.leaks and rate.is_small):
        return rate.leaks
    return bool(rate.table[~stays_inside(rate.change, rate.sizes)].any())


def survey(operator: TTOperator) -> Rates:
    """Tell a generator from other operators, and find its range of rates."""
    random, matrices = np.random.default_rng(0), []

    def record(matrix: Floats, pair: Pair) -> Pair:
        matrices.append(matrix)
        return pair

    # With random weights, the terms of different cells cannot cancel by symmetry. An average
    # hides the long-lived states, so we also look among neighbours that are all alike.
    contexts = [[random.uniform(1, 2, size) for size in operator.shape]]
    for state in range(min(max(operator.shape), 3)):
        contexts.append([1.0 * (np.arange(n) == min(state, n - 1)) for n in operator.shape])
    for weights in contexts:
        relax(operator, [(np.ones(len(w)), w / w.sum()) for w in weights], record, 1)
    fastest = max(float(np.abs(matrix).max()) for matrix in matrices)
    sums = np.concatenate([matrix.sum(axis=0) for matrix in matrices])
    jumps = [matrix - np.diag(np.diag(matrix)) for matrix in matrices]
    exits, noise = np.concatenate([matrix.sum(axis=0) for matrix in jumps]), 1e-12 * fastest
    keeps_signs = bool(min(matrix.min() for matrix in jumps) >= -10 * noise)
    markov = keeps_signs and bool(sums.max() <= 10 * noise)
    slowest = float(exits[exits > noise].min(initial=fastest))
    if not markov:  # a multiple of the identity only scales the solution
        spreads = [np.ptp(np.diag(matrix)) for matrix in matrices]
        fastest = float(max(*spreads, *(np.abs(matrix).sum(axis=0).max() for matrix in jumps)))
    conserving = markov and bool(sums.min() >= -10 * noise)
    return Rates(markov, conserving, fastest, slowest, keeps_signs)


def least_rate(operator: TTOperator) -> float:
    """Of any single jump, where the jumps are known. A faster jump may hide it from `slowest`."""
    if (table := jump_table_of(operator)) is None:
        return survey(operator).slowest
    values = (rate.values for rate in table.rates if any(rate.change))
    return float(min((rates.min() for rates in values if len(rates)), default=0.0))
