"""Save, reload, restart and reopen, in a plain `jupyter lab` that the launcher did not start."""

import base64
import io
import re

import nbformat
import pytest
from helpers import browser
from nbconvert import HTMLExporter
from PIL import Image
from playwright.sync_api import expect

CODE = """\
import time
from slimlab import plots
from slimlab.widgets import Panel, agreement, slider

def compute(d):
    for _ in range(10**6 if d == 2 else 3):
        yield {"d": 0, "done": 0.73}
        time.sleep(0.1)
    yield {"d": d, "verdict": agreement("the truth", 0.001 * d, 1)}

def draw(figure, result, time):
    figure.add_subplot(title=f"Shade at {time}", facecolor=str(result.d / 10))
    return plots.Table("Squares", ["d"], [[f"square {result.d**2}"]])

controls, views = {"d": slider("cells d", 5, 2, 9)}, {"time": slider("time", 0, 0, 3)}
Panel(compute, draw, controls, views, moves={"Take <seven>": {"d": 7}})"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture(scope="module")
def lab(home):
    with browser.server(home, command=browser.PLAIN_LAB) as address:
        yield address


def shows_the_saved_picture(page, d):
    expect(page.get_by_text("This is a saved picture.")).to_be_visible()
    expect(page.locator("img[src^='data:image/png']")).to_be_visible()
    text = page.inner_text("body")
    for part in (f"cells d = {d}", f"square {d**2}", f"the truth is 0.00{d}", "Run All Cells"):
        assert part in text
    assert not re.search("Computing|Loading widget|Error displaying|model not found", text)


@pytest.mark.slow
def test_work_survives_a_reload_a_restart_and_a_new_day(page, lab, home):
    path = browser.write_notebook(home / "mine.ipynb", CODE)
    panel = browser.run_notebook(page, lab, path.name)
    browser.nudge_d(panel)
    expect(panel).to_contain_text("square 16")
    expect(page.locator(".slimlab-still")).to_contain_text("square 16")
    expect(page.locator(".slimlab-still")).to_be_hidden()
    browser.save(page)

    page.reload()
    expect(panel).to_be_visible()
    browser.nudge_d(panel)
    expect(page.locator(".slimlab-still")).to_contain_text("square 9")
    expect(page.locator(".slimlab-still")).to_be_hidden()

    browser.nudge_d(panel)
    expect(panel).to_contain_text("73 %")
    browser.menu(page, "Kernel", "Restart Kernel…")
    page.locator(".jp-Dialog .jp-mod-accept").click()
    shows_the_saved_picture(page, 3)

    browser.save(page)
    browser.stop_kernels(page, lab)
    browser.open_notebook(page, lab, path.name)
    shows_the_saved_picture(page, 3)

    saved = nbformat.read(path, as_version=4)
    png = Image.open(io.BytesIO(base64.b64decode(saved.cells[0].outputs[1].data["image/png"])))
    assert png.convert("L").getpixel((png.width // 2, png.height // 2)) == pytest.approx(76, abs=1)

    # The settings were saved while d = 2 was still being computed.
    browser.menu(page, "Run", "Run All Cells")
    expect(panel).to_contain_text("Your last settings are back")
    expect(panel.get_by_role("slider", name="cells d")).to_have_attribute("aria-valuetext", "2")
    panel.get_by_role("button", name="Reset").click()
    expect(panel).to_contain_text("square 25")
    browser.save(page)
    assert "slimlab" not in nbformat.read(path, as_version=4).cells[0].metadata

    # A copy from elsewhere is not trusted, so it loses its style and its widget.
    saved.metadata.title = "changed"
    nbformat.write(saved, home / "received.ipynb")
    browser.open_notebook(page, lab, "received.ipynb")
    shows_the_saved_picture(page, 3)
    browser.stop_kernels(page, lab)

    page.set_content(HTMLExporter(exclude_input=True).from_notebook_node(saved)[0])
    shows_the_saved_picture(page, 3)


def test_a_rerun_replaces_the_panel_and_a_shutdown_leaves_its_picture(page, lab, home):
    panel = browser.run_notebook(page, lab, browser.write_notebook(home / "again.ipynb", CODE).name)
    panel.get_by_role("button", name="Take <seven>").click()
    expect(panel).to_contain_text("square 49")
    panel.get_by_role("button", name="Play").click()
    expect(panel.locator("img")).to_have_attribute("alt", "Shade at 3.")
    expect(panel.get_by_role("button", name="Play")).to_be_visible()
    browser.menu(page, "Run", "Run All Cells")
    expect(panel).to_contain_text("Your last settings are back")
    expect(page.locator(".slimlab-still")).to_contain_text("cells d = 7; time = 3")
    expect(panel).to_have_count(1)
    browser.menu(page, "Kernel", "Shut Down Kernel")
    shows_the_saved_picture(page, 7)
    page.goto("about:blank")
