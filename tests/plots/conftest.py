import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    return Figure((4, 3), dpi=50).add_subplot()


@pytest.fixture
def plt():
    """Pyplot with no window, and with no figure before or after."""
    matplotlib.use("agg")
    pyplot.close("all")
    yield pyplot
    pyplot.close("all")
