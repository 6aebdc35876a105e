"""How a result reaches its picture. Matplotlib is imported only when one is asked for."""

from typing import Any

lazy from matplotlib.figure import Figure

lazy from ...plots import showing


class Shown:
    """As a notebook cell's last line, it gives a picture."""

    def _repr_html_(self) -> str | None:
        html: str | None = showing.as_html(self)
        return html


def plot(x: Any) -> Figure:
    """A figure of anything that slimlab makes, with its verdict if it has one.

    For one plot on your own axes, see `means`, `marginals`, `ranks`, `residuals` and `blocks` in
    `slimlab.plots`.

    Parameters
    ----------
    x : Run, Solution, Wait, Simulation, TT, TTOperator, ReactionSystem, or the points of a scan
        An operator shows its blocks, and a system also where its reactions happen. A scan over one
        parameter gives curves, and one over two gives heat maps.

    Returns
    -------
    matplotlib Figure
        It is one of pyplot's, so a notebook shows it, and `plt.show()` does in a script.

    Examples
    --------
    >>> import slimlab as sl
    >>> figure = sl.plot(sl.models.toll_station(d=6).generator())
    >>> [axes.get_title() for axes in figure.axes]
    ['SLIM blocks', 'TT ranks']
    >>> figure.savefig("blocks.pdf")
    """
    figure: Figure = showing.as_figure(x)
    return figure
