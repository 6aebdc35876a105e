"""The course in real JupyterLab and Voilà, in headless Chromium."""

import re

import pytest
from helpers import browser
from helpers.common import optional, skip_unless_required
from helpers.notebooks import NOTEBOOKS
from playwright.sync_api import expect


@pytest.fixture(scope="module")
def page():
    if browser.find_chromium() is None:
        skip_unless_required("no Chromium on the PATH or in SLIMLAB_CHROMIUM")
    with browser.chromium_page() as page:
        yield page


@pytest.fixture(scope="module")
def lab(page, tmp_path_factory):
    with browser.server(tmp_path_factory.mktemp("home"), "course") as address:
        yield address


def moving_d_changes_table_and_picture(panel):
    tables, image = panel.locator(".slimlab-tables"), panel.locator("img")
    expect(tables).to_contain_text("TT ranks")
    # What the first column says changes with d, and not as a run goes on.
    last_bond = tables.locator("table", has_text="TT ranks").locator("tr:last-child td:first-child")
    bond, picture = int(last_bond.text_content().split("–")[-1]), image.get_attribute("src")
    size = panel.bounding_box()
    browser.nudge_d(panel)
    expect(last_bond).to_have_text(re.compile(rf"(^|–){bond - 1}$"))
    expect(image).not_to_have_attribute("src", picture)
    expect(panel.locator(".slimlab-error")).to_have_count(0)
    assert abs(panel.bounding_box()["height"] - size["height"]) < 2
    assert size["height"] < 640 and size["x"] + size["width"] <= 1366


@pytest.mark.parametrize("name", [path.name for path in NOTEBOOKS])
def test_a_slider_answers_in_jupyterlab(page, lab, name):
    try:
        for panel in browser.run_notebook(page, lab, name).all():
            moving_d_changes_table_and_picture(panel)
        expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
        expect(page.locator("[data-mime-type='application/vnd.jupyter.error']")).to_have_count(0)
    finally:
        browser.stop_kernels(page, lab)


def test_presenting_hides_the_code(page, tmp_path):
    optional("voila")
    with browser.server(tmp_path, "present", "ising") as address:
        page.goto(address)
        panel = page.locator(".slimlab-panel")
        moving_d_changes_table_and_picture(panel)
        picture = panel.locator("img").get_attribute("src")
        panel.get_by_title("flip spin 3", exact=True).click()
        expect(panel.locator("img")).not_to_have_attribute("src", picture)
        assert "def boltzmann" not in page.inner_text("body")
        page.goto("about:blank")
