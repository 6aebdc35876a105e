"""Reading a value by pointing at it."""

import numpy as np
import pytest
from helpers import browser
from playwright.sync_api import expect

from slimlab import plots
from slimlab.plots.canvas import error_curve
from slimlab.plots.picture import readings


def read(draw):
    return readings(plots.Picture(draw, 200))


def points(curve):
    return np.frombuffer(curve["points"]).reshape(-1, 4)


def test_curves_bars_and_dots_give_their_values_and_places():
    def draw(figure):
        axes = figure.add_axes((0.1, 0.2, 0.8, 0.6), xlim=(0, 4), ylim=(1, 100), yscale="log")
        axes.plot([1, 2], [10, 100], label=r"\$5")
        axes.scatter([3], [2])
        axes.bar([2], [7], bottom=1)
        axes.axvline(1)

    ((line, dots, bars),) = (plot["curves"] for plot in read(draw))
    assert line["label"] == "$5" and line["joined"] and not dots["joined"]
    assert np.allclose(points(line), [[0.3, 0.5, 1, 10], [0.5, 0.8, 2, 100]])
    assert np.allclose([points(dots)[0, 2:], points(bars)[0, 2:]], [[3, 2], [2, 7]])


def test_a_curve_that_is_cut_off_gives_its_true_values():
    (plot,) = read(lambda figure: error_curve(figure.add_subplot(), [0, 1], [0, 50], 1e-8, 1))
    assert points(plot["curves"][0])[:, 3].tolist() == [0, 50]


def test_a_huge_map_is_thinned_and_each_value_keeps_its_coordinates():
    values = np.add.outer(1000 * np.arange(700), np.arange(900))
    (plot,) = read(lambda figure: figure.add_subplot().imshow(values))
    (found,) = plot["maps"]
    x, y, sent = map(np.frombuffer, (found["x"], found["y"], found["layers"][0][1]))
    assert len(sent) <= 100_000 and np.allclose(sent, np.add.outer(1000 * y, x).ravel())


CODE = """\
import numpy as np
from slimlab.widgets import Panel, slider

def draw(figure, result):
    curve = figure.add_axes((0.1, 0.2, 0.3, 0.6), xlabel="<i>t", ylabel="p", yscale="log")
    curve.plot([0, 1, 2], np.array([1e-9, 1e-6, 1e-3]) * result.k, label="<b>mine</b>")
    area = figure.add_axes((0.6, 0.2, 0.3, 0.6), xlabel="column", ylabel="row")
    area.imshow(result.k * np.arange(6).reshape(2, 3), aspect="auto")

Panel(lambda k: {"k": k}, draw, {"k": slider("k", 2, 1, 5)})
"""


@pytest.mark.slow
def test_the_browser_shows_the_value_under_the_pointer_without_the_kernel(page, tmp_path):
    browser.write_notebook(tmp_path / "pointing.ipynb", CODE)
    sent = []
    page.on("websocket", lambda socket: socket.on("framesent", lambda frame: sent.append(frame)))
    with browser.server(tmp_path, command=browser.PLAIN_LAB) as address:
        panel = browser.run_notebook(page, address, "pointing.ipynb")
        browser.wait_until_fitted(panel)
        browser.bring_into_view(panel)
        reading = panel.locator(".slimlab-reading")

        def point(across, up):
            box = panel.locator("img").bounding_box()
            page.mouse.move(box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"])

        page.wait_for_timeout(500)
        sent.clear()
        point(0.26, 0.52)
        expect(reading).to_have_text("<b>mine</b>\n<i>t: 1\np: 2·10⁻⁶")
        point(0.5, 0.5)
        expect(reading).to_be_hidden()
        point(0.85, 0.3)
        expect(reading).to_have_text("column: 2\nrow: 1\nvalue: 10")
        assert not sent
        panel.get_by_role("slider", name="k").press("ArrowRight")
        point(0.85, 0.3)
        expect(reading).to_contain_text("value: 15")
        browser.stop_kernels(page, address)
