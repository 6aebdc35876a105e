"""A panel of one's own works, or says why not."""

import io
import itertools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import ModuleType, SimpleNamespace

import ipywidgets
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser
from PIL import Image

from slimlab import plots
from slimlab.widgets import Panel, choice, control_grid, controls, log_slider, slider, steps


def line(figure, result):
    figure.add_subplot().plot([0, result.k])


def nothing(figure, result):
    pass


def figure_of(panel):
    panel.wait()
    return panel._picture_area.shown.picture.figure


@given(st.integers(-300, 300), st.integers(0, 300), st.integers(1, 300), st.integers(1, 6))
def test_a_slider_keeps_and_shows_its_value(low, below, above, decimals):
    low, value, high = (x / 10**decimals for x in (low, low + below, low + below + above))
    control = slider("k", value, low, high)
    assert (control.value, control.min, control.max) == (value, low, high)
    assert float(format(control.value, control.readout_format)) == value
    count = (value - low) / control.step  # the browser would move a value between two steps
    assert count == pytest.approx(round(count), abs=1e-6)


@pytest.mark.parametrize(("step", "shown"), [(0.25, "0.25"), (0.1, "0.1"), (1 / 3, "0.333")])
def test_a_readout_tells_the_steps_apart(step, shown):
    assert format(step, slider("k", 0, 0, 1, step).readout_format) == shown


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: slider("k", 0, 10, 5), "the value comes first"),
        (lambda: slider("k", 0, -3, 3, 0), "step of the slider 'k' must be positive"),
        (lambda: slider("k", "1", 0, 3), "value of the slider 'k' must be a real number"),
        (lambda: log_slider("k", 10, -3, 3), "low of the slider 'k' must be positive"),
        (lambda: steps("k", 3, [1, 2]), "none of its options"),
        (lambda: Panel(dict, nothing, {"k": (0, 5)}), r"controls\['k'\] must be a widget"),
        (lambda: Panel(lambda: iter(()), nothing, {}).wait(), "no result"),
        (lambda: Panel(dict, nothing, {}, moves=["go"]), "moves must map labels to values"),
        (lambda: Panel(dict, nothing, {}, moves={"go": {"k": 1}}), "control"),
        (lambda: Panel(dict, nothing, {"k": choice("k", [1])}, moves={"go": {"k": 2}}), "one of"),
    ],
)
def test_a_mistake_is_named(make, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        make()


@pytest.mark.parametrize(
    ("answer", "end"),
    [(lambda t: t + 1e-15, 3), (lambda t: t - 1, 3), (lambda t: 0.5, 1)],
    ids=["an echo", "a late echo", "the reader"],
)
def test_play_stops_only_for_the_reader(answer, end, monkeypatch):
    monkeypatch.setattr(control_grid, "FRAME", 0)
    time, played = ipywidgets.FloatSlider(0, min=0, max=3, step=1), []

    def paint(_):
        played.append(time.value)
        time.value = answer(time.value)

    control_grid.Player(time, SimpleNamespace(clear=list, wait=paint))._play(threading.Event())
    assert played[-1] == end


def test_any_control_can_move_and_be_reset():
    span = ipywidgets.FloatRangeSlider(value=(1, 2), min=0, max=5)
    panel = Panel(dict, nothing, {"k": choice("k", [None, 0.5]), "span": span})
    assert panel.wait().k is None
    panel.controls["k"].value = 0.5
    assert panel.wait().k == 0.5
    assert panel.set(span=(0, 4)).wait().span == (0, 4)
    for refused in ({"span": (0, 6)}, {"span": (2, 3), "k": 7}):
        with pytest.raises(ValueError):
            panel.set(**refused)
    assert panel.values == {"k": 0.5, "span": (0, 4)}
    assert vars(panel.reset().wait()) == {"k": None, "span": (1, 2)}


@pytest.mark.parametrize("figures", [0, 1])
def test_pyplot_is_refused_with_a_hint(figures):
    mpl.use("agg")
    plt.close("all")  # an earlier test in this process may have left figures open
    mine = [plt.figure().number for _ in range(figures)]
    panel = Panel(dict, lambda figure, result: plt.plot([0, 1]), {})
    with pytest.raises(ValueError, match="add_subplot"):
        panel.wait()
    assert "Cannot draw" in panel.status.value and plt.get_fignums() == mine
    plt.close("all")


def test_the_users_style_and_a_drawing_leave_each_other_alone():
    began, restyled = threading.Event(), threading.Event()

    def held(figure, result):
        began.set()
        restyled.wait(60)
        line(figure, result)

    expected = plots.Picture(lambda figure: line(figure, SimpleNamespace(k=1))).png
    with mpl.rc_context({"lines.linewidth": 9, "savefig.bbox": "tight"}):
        panel = Panel(lambda: {"k": 1}, held, {}).set()
        began.wait(60)
        assert mpl.rcParams["lines.linewidth"] == 9
        plt.style.use("dark_background")
        restyled.set()
        panel.wait()
        assert panel.image.value == expected and mpl.rcParams["text.color"] == "white"


def test_a_black_line_shows_in_the_dark():
    def draw(figure, result):
        figure.add_axes((0, 0, 1, 1), frame_on=False).axhline(0.5, color="k", lw=5)

    panel = Panel(dict, draw, {})
    room = {"width": 500, "height": 400, "font": 14, "density": 2, "paper": [17] * 3}
    panel._picture_area.screen.room = room
    panel.wait()
    image = Image.open(io.BytesIO(panel.image.value)).convert("L")
    assert image.width == 1000 and image.getpixel((500, 5)) == 17
    assert image.getpixel((500, image.height // 2)) > 200


def test_kept_curves_lie_under_the_next_result():
    panel = Panel(dict, line, {"k": slider("$k", 9, 0, 9), "other": slider("other", 0, 0, 1)})
    panel.wait()
    for k in (8, 7, 6, 1):
        panel.keep().set(k=k).wait()
    figure = figure_of(panel)
    assert [curve.get_ydata()[1] for curve in figure.axes[0].lines] == [1, 8, 7, 6]
    assert figure.axes[0].get_ylim()[1] > 8
    key = [text.get_text() for text in figure.legends[0].get_texts()]
    assert key == [r"now: \$k = 1", *(rf"kept: \$k = {k}" for k in (8, 7, 6))]
    assert len(figure_of(panel.forget()).axes[0].lines) == 1


def test_a_kept_curve_stays_out_of_a_plot_that_means_something_else():
    def draw(figure, result):
        figure.add_subplot(ylabel=result.y).plot([0, 1])

    panel = Panel(dict, draw, {"y": choice("y", ["residual", "truncation"])})
    assert len(figure_of(panel.keep().set(y="truncation")).axes[0].lines) == 1


def test_any_plot_can_fill_the_picture():
    def draw(figure, result):
        curves, _, _, heat = figure.subplots(2, 2, sharex=True).flat
        curves.set_title("Curves")
        curves.twinx().plot([0, 1])
        figure.colorbar(heat.imshow(np.eye(2), aspect="auto"))

    panel = Panel(dict, draw, {})
    for plot, number in ("Curves", 0), (3, 3):
        figure = figure_of(panel.enlarge(plot))
        assert sum(axes.get_visible() for axes in figure.axes) == 2  # with its twin, or its bar
        assert (
            figure.axes[number].get_visible()
            and min(figure.axes[number].get_position().size) > 0.75
        )
    assert all(axes.get_visible() for axes in figure_of(panel.enlarge(None)).axes)
    with pytest.raises(ValueError, match="did you mean 'Curves'"):
        panel.enlarge("curve")


def by_hand(figure):
    return [figure.add_axes((left, 0.2, 0.3, 0.6)) for left in (0.1, 0.6)]


def constrained(figure):
    figure.set_layout_engine("constrained")
    return figure.subplots(1, 2)


LAYOUTS = {
    "by hand": by_hand,
    "constrained": constrained,
    "spaced": lambda figure: figure.subplots(1, 2, gridspec_kw={"wspace": 0.5}),
    "subfigures": lambda figure: [part.add_subplot() for part in figure.subfigures(1, 2)],
    "polar": lambda figure: figure.subplots(1, 2, subplot_kw={"projection": "polar"}),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_can_be_compared_and_enlarged(layout):
    def draw(figure, result):
        left, right = LAYOUTS[layout](figure)
        left.bar([0, 1], [1, result.k])
        right.scatter([0, 1], [1, result.k])
        right.plot([0, 1], [1, result.k])

    panel = Panel(dict, draw, {"k": slider("k", 1, 0, 5)})
    small = figure_of(panel.keep().set(k=2)).axes[1]
    assert len(small.lines) == 3
    large = figure_of(panel.enlarge(1)).axes[1]
    assert large.bbox.width > small.bbox.width or layout == "polar"  # that stays round
    assert [axes.get_visible() for axes in figure_of(panel).axes] == [False, True]


def test_a_slider_on_its_first_option_has_a_reading():
    assert controls.reading(controls.steps("step", 0.5, [0.5, 1])) == "0.5"


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (27.99, ".2r", "28"),
        (0.00998, ".1r", "0.01"),
        (1.122, ".3r", "1.12"),
        (9.2e6, ".1e", "9.2e+06"),
    ],
)
def test_a_logarithmic_readout_is_as_short_as_its_value(value, form, text):
    control = log_slider("k", 1.002, 1e-3, 1e8)
    assert controls.reading(control) == "1.002"
    control.value = value  # between two steps, so it was typed
    assert float(controls.reading(control)) == value
    control = log_slider("k", 10 * value, 1e-3, 1e8)
    control.value = value
    assert (control.readout_format, controls.reading(control)) == (form, text)


def test_a_drawing_keeps_its_settings_to_itself():
    before, widths = dict(mpl.rcParams.copy()), []

    def draw(figure):
        with mpl.rc_context({"lines.linewidth": 9}):
            widths.append(mpl.rcParams["lines.linewidth"])
        widths.append(mpl.rcParams["lines.linewidth"])
        plt.style.use("ggplot")

    with mpl.rc_context({"lines.linewidth": 4}):
        plots.Picture(draw)
        assert mpl.rcParams["lines.linewidth"] == 4
        assert mpl.rcParams["axes.facecolor"] == before["axes.facecolor"]
    assert widths == [9, 1.5] and type(mpl.rcParams) is mpl.RcParams


def test_formulas_can_be_set_beside_a_drawing():
    def title(figure, k):
        figure.add_subplot().set_title(rf"$\frac{{a_{{{k}}}}}{{\sqrt{{b^{{{k}}}}}}}$")

    plots.Picture(lambda figure: None)
    with ThreadPoolExecutor(1) as thread:
        pictures = [thread.submit(plots.Picture, partial(title, k=k), 100) for k in range(8)]
        for k in itertools.takewhile(lambda _: not pictures[-1].done(), itertools.count()):
            MathTextParser("path").parse(rf"$\sqrt{{c_{{{k}}}}}$")
    assert all(picture.result().png for picture in pictures)


def test_a_picture_can_be_drawn_while_a_cell_is_importing_pyplot(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", ModuleType("matplotlib.pyplot"))
    assert plots.Picture(lambda figure: figure.add_subplot(title="Up"), 100).description == "Up."
