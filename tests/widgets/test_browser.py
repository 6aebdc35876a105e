"""The course in real JupyterLab, in headless Chromium."""

import io
import re
from html import unescape
from itertools import pairwise

import pytest
from helpers import browser
from helpers.notebooks import LESSONS, cells, panels, run_code
from ipywidgets import Checkbox, Dropdown, FloatLogSlider, SelectionSlider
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


def readout_of(panel, control):
    label = panel.page.get_by_text(control.description, exact=True)
    return panel.locator(".widget-slider", has=label).locator(".widget-readout")


def shows(panel, control, value):
    if isinstance(control, Checkbox):
        return panel.get_by_label(control.description, exact=True).is_checked() == value
    if isinstance(control, Dropdown | SelectionSlider):
        label = control._options_labels[control._options_values.index(value)]
        if isinstance(control, Dropdown):
            return panel.get_by_label(control.description, exact=True).input_value() == label
        return readout_of(panel, control).text_content() == label
    if isinstance(value, tuple):
        arrows = panel.get_by_title("flip spin").all_text_contents()
        return arrows == ["↑↓"[state] for state in value[: len(arrows)]]
    shown = readout_of(panel, control).text_content().replace("−", "-")
    return float(shown) == pytest.approx(value)


def expect_values(panel, controls, values):
    browser.wait_until(
        panel.page, lambda: all(shows(panel, controls[k], value) for k, value in values.items())
    )


def change(panel, name, control):
    """As a reader would, from the opening value to one beside it. Returns the new value."""
    if isinstance(control, Checkbox):
        panel.get_by_label(control.description, exact=True).click()
        return not control.value
    if isinstance(control, Dropdown | SelectionSlider):
        index = abs(control.index - 1)
        if isinstance(control, Dropdown):
            panel.get_by_label(control.description, exact=True).select_option(index=index)
        else:
            handle = panel.get_by_role("slider", name=control.description, exact=True)
            handle.press("ArrowLeft" if control.index else "ArrowRight")
        return control._options_values[index]
    if isinstance(control.value, tuple):
        panel.get_by_title("flip spin 0", exact=True).click()
        return (1 - control.value[0], *control.value[1:])
    if name == "d":
        value = 4 if control.value > 4 else 3
    elif isinstance(control, FloatLogSlider):
        value = float(f"{control.value / 2:.2g}")
    else:
        down = control.value - control.step > control.min
        value = round(control.value + control.step * (-1 if down else 1), 9)
    type_into(readout_of(panel, control), value)
    return value


def type_into(readout, value):
    readout.fill(str(value))
    readout.press("Enter")


def words(html):
    return unescape(re.sub("<[^>]*>", "", html))


def use_every_control(panel, twin):
    """`twin` is the same panel in this process, where no browser stands in between."""
    controls, defaults = twin.controls | twin.views, twin.values
    browser.bring_into_view(panel)
    for button, move in zip(panel.locator(".slimlab-move").all(), twin._moves, strict=True):
        button.click()
        expect_values(panel, controls, move)
    panel.get_by_role("button", name=re.compile("Reset|Paper's values")).click()
    expect_values(panel, controls, defaults)

    values = {}
    for name in sorted(controls, key="d".__ne__):  # a few cells first, which is quick
        if name in twin.views and hasattr(view := controls[name], "max"):
            type_into(readout_of(panel, view), view.max - 2 * view.step)
            panel.get_by_role("button", name="Play").click()
            values[name] = view.max
        else:
            values[name] = change(panel, name, controls[name])
    expect_values(panel, controls, values)
    twin.set(**values).wait()
    browser.wait_until_done(panel)
    expect(panel.locator(".slimlab-tables")).to_have_text(words(twin.table.value))
    verdict = words(re.search("<summary>(.*)</summary>", twin.status.value)[1])
    expect(panel.locator("summary")).to_contain_text(re.split(r"\d", verdict)[0])
    # Titles hold results, such as an error or the time shown.
    expect(panel.locator("img")).to_have_attribute("alt", twin._picture_area.screen.description)


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.name)
def test_every_control_leads_to_its_result_in_jupyterlab(page, run_notebook, path):
    twins = panels(run_code(cells(path, "code"))).values()
    for panel, twin in zip(run_notebook(path.name).all(), twins, strict=True):
        use_every_control(panel, twin)
        twin.close()
        box = panel.bounding_box()
        assert box["height"] < 650 and box["x"] + box["width"] <= 1366
        assert panel.locator(".slimlab-status").bounding_box()["width"] > 0.98 * box["width"]
        assert len({move.bounding_box()["y"] for move in panel.locator(".slimlab-move").all()}) <= 1
        assert panel.evaluate(STICKING_OUT) == []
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


def test_a_first_launch_shows_the_whole_panel_and_no_code(page, tmp_path):
    page = page.context.browser.new_page(viewport={"width": 1366, "height": 768})
    with browser.server(tmp_path, settings={}) as address:
        page.goto(address, timeout=browser.PATIENCE)
        browser.wait_for_the_kernel(page)
        browser.menu(page, "Run", "Run All Cells")
        panel = page.locator(".slimlab-panel")
        expect(panel.locator("summary")).to_contain_text("✓")
        browser.wait_until_fitted(panel)
        for part in page.locator("h1").first, panel.locator("img"), panel.locator("summary"):
            expect(part).to_be_in_viewport(ratio=1, timeout=5000)
        assert not page.get_by_text("def queues").is_visible()
        assert not page.get_by_text("Jupyter news").count()
        browser.stop_kernels(page, address)
    page.close()
