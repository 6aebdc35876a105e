"""The course in real JupyterLab, in headless Chromium."""

import io
import re
from itertools import pairwise

import pytest
from helpers import browser
from helpers.notebooks import LESSONS
from PIL import Image
from playwright.sync_api import expect

pytestmark = pytest.mark.slow

STICKING_OUT = """panel => [...panel.querySelectorAll("img, td, button, .widget-readout, summary")]
    .filter(part => part.getBoundingClientRect().right > panel.getBoundingClientRect().right + 1)
    .map(part => part.outerHTML)"""

OPEN = """async path => {
    const notebook = await jupyterapp.commands.execute("docmanager:open", { path });
    await notebook.context.ready;
    await notebook.sessionContext.ready;
}"""
CLOSE_LESSONS = """async () => {
    for (const tab of [...jupyterapp.shell.widgets("main")].filter(tab => tab.sessionContext)) {
        await tab.sessionContext.shutdown();
        tab.dispose();
    }
}"""


@pytest.fixture(scope="module")
def lab(page, tmp_path_factory):
    """One JupyterLab for all notebooks, as loading its page takes longer than running one."""
    home = tmp_path_factory.mktemp("home")
    with browser.server(home, "course", "--expose-app-in-browser") as address:
        page.goto("{}/lab?{}".format(*browser.base_and_token(address)))
        page.wait_for_function("window.jupyterapp?.restored.then(() => true)")
        yield
        browser.stop_kernels(page, address)


@pytest.fixture
def run_notebook(page, lab):
    """Opens a notebook with a new kernel, runs all its cells, and returns its panels."""

    def run(name):
        page.evaluate(OPEN, name)
        browser.wait_for_the_kernel(page)
        browser.menu(page, "Run", "Run All Cells")
        expect(page.locator(".slimlab-panel").first).to_be_attached()
        expect(page.locator(".jp-InputPrompt", has_text="*")).to_have_count(0)
        return page.locator(".slimlab-panel")

    page.set_viewport_size({"width": 1366, "height": 768})
    yield run
    page.evaluate(CLOSE_LESSONS)


def moving_d_changes_table_and_picture(panel):
    tables, image = panel.locator(".slimlab-tables"), panel.locator("img")
    expect(tables).to_contain_text("TT ranks")
    browser.wait_until_fitted(panel)
    # What the first column says changes with d, and not as a run goes on.
    last_bond = tables.locator("table", has_text="TT ranks").locator("tr:last-child td:first-child")
    bond, picture = int(last_bond.text_content().split("–")[-1]), image.get_attribute("src")
    # A panel that works its way up to d may still show a shorter train.
    d = panel.get_by_role("slider", name=re.compile(" d$")).get_attribute("aria-valuenow")
    bond = max(bond, round(float(d)) - 2)
    size, height = panel.bounding_box(), image.bounding_box()["height"]
    browser.nudge_d(panel)
    expect(last_bond).to_have_text(re.compile(rf"(^|–){bond - 1}$"))
    expect(image).not_to_have_attribute("src", picture)
    expect(panel.locator(".slimlab-error")).to_have_count(0)
    assert abs(image.bounding_box()["height"] - height) < 2
    top = panel.locator(".slimlab-controls").bounding_box()["y"]  # an editor may lie above
    top -= panel.bounding_box()["y"]
    assert size["height"] - top < 650 and size["x"] + size["width"] <= 1366


@pytest.mark.parametrize("name", [path.name for path in LESSONS])
def test_a_slider_answers_in_jupyterlab(page, run_notebook, name):
    for panel in run_notebook(name).all():
        moving_d_changes_table_and_picture(panel)
        expect(panel.get_by_role("slider", name=re.compile(" d$"))).to_have_count(1)
        expect(panel.locator("img")).to_have_attribute("alt", re.compile(" against "))
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
    expect(page.locator("[data-mime-type='application/vnd.jupyter.error']")).to_have_count(0)


def test_stop_after_run_all_and_two_methods_in_one_picture(page, run_notebook):
    panel = run_notebook("08_toll_station.ipynb")
    image, status = panel.locator("img"), panel.locator(".slimlab-status")
    expect(status).to_contain_text("Computing")
    expect(panel.get_by_role("button", name="Keep for comparison")).to_be_enabled()
    panel.get_by_role("button", name="Stop").click()
    expect(status).to_contain_text("Stopped early")

    panel.get_by_role("button", name="Keep for comparison").click()
    panel.get_by_label("method").select_option(label="default")
    expect(image).to_have_attribute(
        "alt", re.compile(r"kept unfinished: method = paper's \(Euler\)")
    )
    panel.get_by_role("button", name="Enlarge: Total probability").click()
    expect(image).to_have_attribute("alt", re.compile(r"^Total probability[^.]*\. Faint"))
    assert panel.get_by_role("button", name="Show all plots").bounding_box()["height"] > 250
    panel.get_by_role("button", name="Show all plots").click()
    panel.get_by_role("button", name="Clear").click()
    expect(image).to_have_attribute("alt", re.compile("^Mean cars(?!.*kept)"))


def test_a_panel_follows_the_width_and_the_theme(page, run_notebook):
    frames = []
    page.on("websocket", lambda socket: socket.on("framesent", lambda sent: frames.append(sent)))
    panel = run_notebook("03_ising.ipynb")
    for width in (800, 1920):
        page.set_viewport_size({"width": width, "height": 1080})
        browser.wait_until_fitted(panel)
        outer = page.locator(".jp-OutputArea-output", has=panel).bounding_box()
        assert panel.locator("img").bounding_box()["width"] > 0.75 * outer["width"]
        assert panel.evaluate(STICKING_OUT) == []
    try:
        before = panel.locator("img").get_attribute("src")
        browser.set_theme(page, "Dark")
        expect(panel.locator("img")).not_to_have_attribute("src", before)
        shot = Image.open(io.BytesIO(panel.locator("img").screenshot())).convert("L")
        assert sum(shot.histogram()[:40]) > 0.8 * shot.width * shot.height
        assert shot.getextrema()[1] > 200
    finally:
        browser.set_theme(page, "Light")
    rooms = re.findall(r'"room":{.*?}', str(frames))
    assert rooms and all(first != second for first, second in pairwise(rooms))
