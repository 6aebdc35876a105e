import re

import nbformat
import pytest
from helpers import browser
from helpers.common import optional
from nbformat.v4 import new_code_cell, new_markdown_cell
from playwright.sync_api import expect

from slimlab.course.lecture.page import for_lecture

PREPARED = """\
from ipywidgets import Widget
from slimlab.widgets import Panel, agreement, slider
from slimlab.widgets.model_editor import Drafts

assert Drafts({"title": "text"}, "drafts").folder is None  # so none is written

def compute(d):
    return {"verdict": agreement(f"the truth at {d}", 0, 1)}

panel = Panel(compute, lambda f, r: f.add_subplot().plot([0, 1]), {"d": slider("d", 5, 2, 9)})
panel.wait()
keep, take_snapshot = panel._footer.keep, Widget._handle_control_comm_msg
keep.disabled = True

def lose_an_update(message):
    take_snapshot(message)
    keep._trait_values["disabled"] = False

Widget._handle_control_comm_msg = lose_an_update
panel"""


def test_an_untagged_notebook_is_shown_up_to_its_exercises():
    cells = [
        new_code_cell("panel"),
        new_markdown_cell("The moral.\n\n## Exercises"),
        new_code_cell("answer = None"),
        new_markdown_cell("Next: [Ising](03_ising.ipynb)"),
    ]
    shown = for_lecture(nbformat.v4.new_notebook(cells=cells)).cells[:-1]
    assert [cell.source.strip() for cell in shown] == ["panel", "The moral.", cells[-1].source]


@pytest.mark.slow
def test_the_whole_course_as_a_lecture(tmp_path):
    optional("voila")
    with browser.server(tmp_path, "present") as address, browser.chromium_page() as page:
        page.set_viewport_size({"width": 1920, "height": 1080})
        assert page.goto(address.split("?")[0]).url.count("/login") == 1  # no token, no entry
        page.goto(address)
        page.get_by_role("link", name="3 Ising").click()
        panel = page.locator(".slimlab-panel")
        expect(panel.locator(".slimlab-status")).to_contain_text("transfer matrix")
        browser.wait_until_fitted(panel)
        assert panel.bounding_box()["width"] > 1800
        for part in (panel.locator("summary"), page.locator("p").first):
            assert part.evaluate("part => parseFloat(getComputedStyle(part).fontSize)") > 22

        picture = panel.locator("img").get_attribute("src")
        panel.get_by_title("flip spin 3", exact=True).click()
        expect(panel.locator("img")).not_to_have_attribute("src", picture)
        hidden = "def boltzmann|Exercises|Run All|saved picture|One spin costs"
        assert not re.search(hidden, page.inner_text("body"))
        page.get_by_text("Show the answer").click()
        expect(page.get_by_text("One spin costs")).to_be_visible()

        page.goto(page.url.replace("03_ising", "07_co_oxidation"))
        expect(panel.first.locator(".slimlab-status")).to_contain_text("Computing")
        expect(page.get_by_role("button", name="Show the picture")).to_have_count(3)
        assert "Kernel shutdown" in next(tmp_path.glob("*.log")).read_text()  # of the page before

        settings = {"0": {"controls": {"d": {"value": 7, "default": 5}}}}
        cell = new_code_cell(PREPARED, metadata={"tags": ["covered"], "slimlab": settings})
        nbformat.write(
            nbformat.v4.new_notebook(cells=[cell]), tmp_path / "slimlab-notebooks/my.ipynb"
        )
        page.goto(page.url.replace("07_co_oxidation", "my"))
        expect(panel.get_by_role("button", name="Keep for comparison")).to_be_enabled()
        expect(panel).to_contain_text("the truth at 7")
        for part in page.locator("img"), panel.locator("summary"):
            expect(part).to_be_hidden()
        panel.get_by_role("button", name="Show the picture").click()
        for part in page.locator("img"), panel.locator("summary"):
            expect(part).to_be_visible()
        page.goto("about:blank")
