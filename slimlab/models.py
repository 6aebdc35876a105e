"""The paper's examples. Every default is the paper's, where it gives one."""

import numpy as np

from .core.slim import slim
from .core.support import validation
from .core.support.backend import Floats
from .core.trains.tensor_train import TT, TTOperator
from .markov.processes.reactions import Reaction
from .markov.processes.system import ReactionSystem

__all__ = ["co_oxidation", "ising", "oscillators", "signal_cascade", "toll_station"]


def _rates(**rates: float) -> dict[str, float]:
    return {name: validation.non_negative(name, rate) for name, rate in rates.items()}


def _bell(position: Floats, mean: float, variance: float) -> Floats:
    bell: Floats = np.exp(-((position - mean) ** 2) / (2 * variance))
    return bell / float(np.sqrt(2 * np.pi * variance))


def toll_station(
    d: int = 20,
    n: int = 10,
    change_rate: float = 5.0,
    positions: str = "printed",
    *,
    arrival_rate: float = 1.0,
    service_rate: float = 1.0,
    leak: bool = False,
) -> ReactionSystem:
    """Queues of cars in the lanes of a toll station; drivers move over to a shorter queue.

    Parameters
    ----------
    d : int
        The number of lanes.
    n : int
        A lane holds 0 to n - 1 cars.
    change_rate : float
        The rate of moving to a neighbouring lane with fewer cars.
    positions : {"printed", "even"}
        Lanes lie half a unit apart from -2 on, as the paper prints it, or evenly over [-2, 2].
    arrival_rate, service_rate : float
        Factors on the paper's profiles across the lanes.
    leak : bool
        Let cars arrive at a full lane, as in the paper's formulas. That probability is lost.

    Returns
    -------
    ReactionSystem

    Examples
    --------
    >>> import slimlab as sl
    >>> max(sl.models.toll_station().generator().ranks)
    30
    """
    d, n = validation.integer("d", d, 1), validation.integer("n", n, 1)
    rates = _rates(arrival_rate=arrival_rate, service_rate=service_rate, change_rate=change_rate)
    printed = validation.choice("positions", positions, ("printed", "even")) == "printed"
    position = -2 + 0.5 * np.arange(d, dtype=float) if printed else np.linspace(-2, 2, d)
    arrivals = arrival_rate * (_bell(position, 0, 2.5) + 0.05)
    services = service_rate * (_bell(position, -1.5, 1) + _bell(position, 1.5, 0.5))
    cars = np.arange(n)
    longer = cars[:, None] > cars
    reactions = [
        Reaction((-1, +1), change_rate * longer, name="change right"),
        Reaction((+1, -1), change_rate * longer.T, name="change left"),
    ]
    for lane in range(d):
        reactions.append(Reaction(+1, arrivals[lane], at=lane, name="arrival"))
        reactions.append(Reaction(-1, services[lane] * (cars > 0), at=lane, name="service"))
    return ReactionSystem([n] * d, reactions, leak=leak, rates=rates)


def signal_cascade(
    d: int = 20,
    n: int = 64,
    *,
    source_rate: float = 0.7,
    production_rate: float = 1.0,
    half_saturation: float = 5.0,
    decay_rate: float = 0.07,
    leak: bool = False,
) -> ReactionSystem:
    """A chain of genes, in which the protein of one gene switches on the next.

    Parameters
    ----------
    d : int
        The number of genes.
    n : int
        A gene has 0 to n - 1 proteins.
    source_rate : float
        The rate at which the first protein is made.
    production_rate, half_saturation : float
        With x proteins of the gene before, a protein is made at the rate
        production_rate x / (half_saturation + x).
    decay_rate : float
        The rate at which each protein decays.
    leak : bool
        Let a full cell produce, as in the paper's formulas. That probability is lost.
    """
    d, n = validation.integer("d", d, 1), validation.integer("n", n, 1)
    rates = _rates(source_rate=source_rate, production_rate=production_rate, decay_rate=decay_rate)
    rates["half_saturation"] = validation.positive("half_saturation", half_saturation)
    proteins = np.arange(n)
    activation = production_rate * proteins / (half_saturation + proteins)
    reactions = [
        Reaction(+1, source_rate, at=0, name="source"),
        Reaction((0, +1), np.outer(activation, np.ones(n)), name="production"),
        Reaction(-1, decay_rate * proteins, name="decay"),
    ]
    return ReactionSystem([n] * d, reactions, leak=leak, rates=rates)


def co_oxidation(
    d: int = 20,
    k_ad_co: float = 1e8,
    *,
    k_ad_o2: float = 9.7e7,
    k_de_co: float = 9.2e6,
    k_de_o2: float = 28.0,
    k_de_co2: float = 1.7e5,
    k_diff_o: float = 0.5,
    k_diff_co: float = 0.066,
) -> ReactionSystem:
    """A ring of sites on RuO₂(110), each empty (0) or holding O (1) or CO (2). Rates in 1/s.

    Parameters
    ----------
    d : int
        The number of sites; at least 3.
    k_ad_co, k_ad_o2 : float
        Adsorption of CO on an empty site, and of O₂ on two.
    k_de_co, k_de_o2 : float
        Desorption of CO, and of two neighbouring O.
    k_de_co2 : float
        Neighbouring CO and O leave as CO₂.
    k_diff_o, k_diff_co : float
        A hop to an empty neighbour.

    Returns
    -------
    ReactionSystem

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.models.co_oxidation(d=6, k_ad_co=1e6).state_names
    ('empty', 'O', 'CO')
    """
    rates = _rates(
        k_ad_co=k_ad_co,
        k_ad_o2=k_ad_o2,
        k_de_co=k_de_co,
        k_de_o2=k_de_o2,
        k_de_co2=k_de_co2,
        k_diff_o=k_diff_o,
        k_diff_co=k_diff_co,
    )
    empty, o, co = range(3)

    def rule(name: str, before: tuple[int, ...], after: tuple[int, ...], rate: float) -> Reaction:
        propensity = np.zeros((3,) * len(before))
        propensity[before] = rate
        return Reaction(np.subtract(after, before).tolist(), propensity, name=name)

    reactions = [
        rule("CO adsorption", (empty,), (co,), k_ad_co),
        rule("CO desorption", (co,), (empty,), k_de_co),
        rule("O2 adsorption", (empty, empty), (o, o), k_ad_o2),
        rule("O2 desorption", (o, o), (empty, empty), k_de_o2),
    ]
    for way in (1, -1):
        reactions += [
            rule("CO2 formation", (co, o)[::way], (empty, empty), k_de_co2),
            rule("O diffusion", (o, empty)[::way], (empty, o)[::way], k_diff_o),
            rule("CO diffusion", (co, empty)[::way], (empty, co)[::way], k_diff_co),
        ]
    sizes = [3] * validation.integer("d", d, 3)
    return ReactionSystem(sizes, reactions, True, state_names=("empty", "O", "CO"), rates=rates)


def ising(d: int = 20, J: float = 1.0, h: float = 0.0, mu: float = 1.0) -> TT:
    """The energy of every configuration of a ring of spins. State 0 is +1 and state 1 is -1.

    Parameters
    ----------
    d : int
        The number of spins; at least 3.
    J : float
        Neighbours s and s' add -J s s'.
    h, mu : float
        The field and the magnetic moment: a spin s adds -mu h s.

    Returns
    -------
    TT
        In SLIM form.

    Examples
    --------
    >>> import slimlab as sl
    >>> energy = sl.models.ising(d=4)
    >>> energy[0, 0, 0, 0], energy[0, 1, 0, 1]
    (-4.0, 4.0)
    """
    d = validation.integer("d", d, 3)
    spin = np.array([1.0, -1.0])
    field = -validation.finite("mu", mu) * validation.finite("h", h) * spin
    bond = -validation.finite("J", J) * np.outer(spin, spin)
    energy: TT = slim([field] * d, [bond] * d, cyclic=True)
    return energy


def oscillators(
    d: int = 20, grid: int = 7, mass: float = 1.0, omega: float = 10.0, coupling: float = 50.0
) -> TTOperator:
    """The Hamiltonian of a ring of coupled quantum oscillators, with ħ = 1.

    Parameters
    ----------
    d : int
        The number of oscillators; at least 3.
    grid : int
        Each position x takes 2 grid + 1 points in [-1, 1].
    mass, omega : float
        An oscillator has the potential mass omega² x² / 2.
    coupling : float
        Neighbours add coupling mass (x - x')² / 2.

    Returns
    -------
    TTOperator
        In SLIM form.
    """
    d, grid = validation.integer("d", d, 3), validation.integer("grid", grid, 1)
    mass, omega = validation.positive("mass", mass), validation.non_negative("omega", omega)
    coupling = validation.non_negative("coupling", coupling)
    n = 2 * grid + 1
    position = np.diag(np.arange(-grid, grid + 1) / grid)
    kinetic = grid**2 / (2 * mass) * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    # Each oscillator takes the x² of both its springs; only the cross term joins two cells.
    own = kinetic + mass * (omega**2 / 2 + coupling) * position**2
    spring = -coupling * mass * np.multiply.outer(position, position)
    hamiltonian: TTOperator = slim([own] * d, [spring] * d, cyclic=True)
    return hamiltonian
