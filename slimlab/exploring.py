"""`explore`. It loads matplotlib and ipywidgets only when it is called."""

from typing import Any

lazy from .widgets import Panel
lazy from .widgets.explorer import Explorer


def explore(model: Any, /, **keywords: Any) -> Panel:
    """A live panel for any model: sliders, plots, a table of ranks, and a verdict.

    A reaction system is followed in time, and checked against a simulation. Of a Hamiltonian, the
    ground state is found. In a notebook, end the cell with this call to show the panel.

    Parameters
    ----------
    model : function, str or Path
        A function that returns a `ReactionSystem` or a Hamiltonian, or such a model itself. Or the
        path of a model file, or its text; then the number of cells `d` and each named rate get a
        slider. A file is read again whenever it is saved.
    **keywords
        A keyword that names an argument of the function, or a file's `d` or rate, is a control. A
        pair is a slider's range, a list is a menu, a widget is used as it is, and a number stays
        fixed. A slider opens on the function's default. There are these keywords as well:

        - `start`: one state for all cells, a list of states, a dict of counts of named species, a
          distribution, or a function of the system that gives one of these. By default it is the
          model's own `start`.
        - `sizes`: for an SBML file or named species, as for `ReactionSystem.from_file`.
        - `t_end`: the end of the run. Without it there is a slider.
        - `tau`, `rank`, `method`: what the solver's controls open on, as for `evolve`.
        - `accuracy`: as for `evolve`.
        - `moves`: buttons that set controls, as for a `Panel`.

    Returns
    -------
    slimlab.widgets.Panel
        For a reaction system, its result has `system`, `A`, `run` and `simulation`, which is None
        if a simulation would take too long. For a Hamiltonian it has `H` and `ground`.

    Examples
    --------
    >>> import slimlab as sl
    >>> panel = sl.explore(sl.models.toll_station, d=(2, 30), n=4, start=2, t_end=1)
    >>> list(panel.controls)
    ['d', 'tau', 'rank', 'method']
    >>> panel.set(d=3, tau=0.25).wait().run.means.shape
    (5, 3)
    >>> panel.close()
    """
    return Explorer(model, keywords)
