"""Results, figures and progress in real JupyterLab."""

import pytest
from helpers import browser
from playwright.sync_api import expect

pytestmark = pytest.mark.slow

CELL = """import pathlib, time
import slimlab as sl

def until_seen(p):
    while not pathlib.Path("seen").exists():
        time.sleep(0.05)
    return 1.0

system = sl.ReactionSystem([2] * 3, [sl.Reaction(+1, 1.0, name="<i>on"), sl.Reaction(-1, 2.0)])
steady = sl.stationary(system.generator(), watch=until_seen)
display(system, steady)
sl.plot(system)"""


def test_progress_comes_and_goes_and_each_picture_shows_once(page, tmp_path):
    browser.write_notebook(tmp_path / "results.ipynb", CELL)
    with browser.server(tmp_path, command=browser.PLAIN_LAB) as address:
        browser.open_notebook(page, address, "results.ipynb")
        browser.menu(page, "Run", "Run All Cells")
        expect(page.locator(".slimlab-progress")).to_contain_text("the stationary state: ")
        (tmp_path / "seen").touch()
        expect(page.locator(".jp-InputPrompt", has_text="[1]")).to_have_count(1)
        output = page.locator(".jp-OutputArea")
        expect(output.locator("img")).to_have_count(2)
        expect(output).not_to_contain_text("Computing")
        expect(output).to_contain_text("All checks passed")
        expect(output.locator("td").first).to_have_text("<i>on")
        browser.stop_kernels(page, address)
