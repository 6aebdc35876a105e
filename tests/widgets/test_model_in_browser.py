"""A student's own model in real JupyterLab, from typing it to finding it after a restart."""

import re

from helpers import browser
from helpers.notebooks import editor_lesson
from playwright.sync_api import expect

import slimlab as sl

EPIDEMIC = """\
# My epidemic
cells = 9
states = ["S", "I", "R"]
reactions = [
  { rule = "I + S -> 2 I", rate = "beta", mirror = true },  # by contact
  { rule = "I -> R", rate = "gamma" },
]

[rates]
beta = 1.0
gamma = 0.25  # one in four days
"""
CUT_OFF = """panel => {
    const foot = panel.querySelector(".slimlab-footer").getBoundingClientRect().top;
    return [...panel.querySelectorAll(".slimlab-start button, .slimlab-table")]
        .filter(part => part.scrollWidth > part.clientWidth
            || part.getBoundingClientRect().bottom > foot + 1)
        .map(part => part.textContent);
}"""
MISS_THE_TIME_LIMITS = """() => {
    const timeout = AbortSignal.timeout.bind(AbortSignal);
    AbortSignal.timeout = ms => timeout(ms < 5000 ? 0 : ms);
}"""


def test_a_typed_epidemic_outlasts_the_kernel(page, tmp_path):
    (tmp_path / "course").mkdir()
    browser.write_notebook(tmp_path / "course/editor.ipynb", "\n".join(editor_lesson()))
    with browser.server(tmp_path, "course") as address:
        panel = browser.run_notebook(page, address, "editor.ipynb").first
        editor, beta = panel.get_by_label("model file"), panel.get_by_role("slider", name="beta")
        recovered = panel.locator("tr", has=page.get_by_role("cell", name="R", exact=True))
        assert editor.evaluate("text => text.scrollHeight <= text.clientHeight")
        panel.get_by_label("model", exact=True).select_option(label="epidemic")
        expect(editor).to_have_value(re.compile("One infected cell"))
        editor.fill(EPIDEMIC)
        panel.get_by_role("button", name="Apply").click()
        expect(beta).to_be_visible()
        panel.get_by_role("button", name="cell 2 starts as S").click()
        expect(editor).to_have_value(re.compile('start = { all = "S", 2 = "I" }'))
        beta.press("ArrowRight")
        expect(editor).to_have_value(re.compile(r"beta = 1\.122"))
        panel.get_by_role("button", name="Apply").click()
        panel.get_by_role("button", name="Save model").click()
        expect(panel).to_contain_text("Saved as model-1.toml")
        browser.wait_until_done(panel)
        text, numbers = editor.input_value(), recovered.text_content()
        onward = 1.122 / (1.122 + 0.25)
        reached = sum(onward ** abs(cell - 2) for cell in range(9))
        assert abs(float(recovered.locator("td").last.text_content()) - reached) < 0.05
        browser.save(page)

        page.evaluate(MISS_THE_TIME_LIMITS)  # the rest must work on a page that is slow to start
        browser.menu(page, "Kernel", "Restart Kernel and Run All Cells…")
        with page.expect_response(re.compile("/restart")):
            page.locator(".jp-Dialog .jp-mod-accept").click()
        expect(panel).not_to_contain_text("Saved as")
        expect(editor).to_have_value(text)
        expect(panel.get_by_role("button", name="cell 2 starts as I")).to_be_visible()
        expect(beta).to_have_attribute("aria-valuetext", "1.122")
        expect(recovered).to_have_text(numbers)
        panel.get_by_role("button", name="Export CSV").click()
        expect(panel).to_contain_text("Saved as results-1.csv")

        panel.get_by_label("model", exact=True).select_option(label="signal cascade")
        panel.get_by_label("cell 1 starts as 0").fill("30")
        expect(editor).to_have_value(re.compile("start = { all = 0, 1 = 30 }"))
        browser.wait_until_done(panel)
        panel.get_by_label("set all cells").select_option(label="3")
        expect(editor).to_have_value(re.compile("start = 3\n"))

        panel.get_by_label("model", exact=True).select_option(label="gene expression")
        protein = panel.get_by_label("cell 2 starts as")
        expect(protein).to_have_attribute("max", "119")
        protein.fill("100")
        expect(editor).to_have_value(re.compile(r"start = \[0, 0, 100\]"))
        expect(panel.locator("img")).to_have_attribute("alt", re.compile("Cell 2 in time"))
        expect(panel.get_by_role("slider", name="cells d")).to_have_count(0)
        browser.wait_until_done(panel)
        assert panel.evaluate(CUT_OFF) == []
        panel.get_by_role("button", name="Hide the text").click()
        expect(editor).to_be_hidden()
        window = page.locator(".jp-WindowedPanel-outer").bounding_box()
        assert panel.bounding_box()["height"] < window["height"]
        panel.get_by_role("button", name="Show the text").click()
        expect(editor).to_be_visible()

        (tmp_path / "mine.toml").write_text(EPIDEMIC.replace("= 9", "= 40").replace("R", "immune"))
        for _ in range(2):
            panel.get_by_label("model", exact=True).select_option(label="enzyme")
            expect(editor).to_have_value(re.compile("Michaelis"))
            with page.expect_file_chooser() as chooser:
                panel.get_by_role("button", name="Upload").click()
            chooser.value.set_files(tmp_path / "mine.toml")
            expect(editor).to_have_value(re.compile("cells = 40"))
        panel.get_by_label("set all cells").select_option(label="immune")
        expect(panel.get_by_role("button", name="cell 39 starts as immune")).to_be_visible()
        assert panel.evaluate(CUT_OFF) == []
        expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
        browser.stop_kernels(page, address)

    folder = tmp_path / "course"
    for name in ("model-1.toml", "model-drafts/epidemic.toml"):
        assert (folder / name).read_text("utf-8") == text
    assert all(comment in text for comment in re.findall("#.*", EPIDEMIC))
    assert sl.ReactionSystem.from_text(text).start == (0, 0, 1, 0, 0, 0, 0, 0, 0)
    assert "time,cell,mean,P(S),P(I),P(R)" in (folder / "results-1.csv").read_text("utf-8")


SMALL_PANEL = f"""\
from slimlab.widgets import ModelPanel

def compute(system, start):
    return {{}}

models = {{"epidemic": {EPIDEMIC!r}}}
ModelPanel(compute, lambda figure, result: None, models, {{}}, start_by_cell=True, drafts="drafts")
"""
# Between `hold()` and `release()` the page hears nothing from its kernel, as on a slow connection.
SLOW_CONNECTION = """
let held = null;
window.hold = () => { held = []; };
window.release = () => { held.forEach((deliver) => deliver()); held = null; };
const { set } = Object.getOwnPropertyDescriptor(WebSocket.prototype, "onmessage");
Object.defineProperty(WebSocket.prototype, "onmessage", { set(handle) {
    set.call(this, (event) => (held ? held.push(() => handle(event)) : handle(event)));
} });
"""


def test_no_input_to_a_model_is_lost(page, tmp_path):
    browser.write_notebook(tmp_path / "small.ipynb", SMALL_PANEL)
    (tmp_path / "mine.toml").write_text(EPIDEMIC.replace("= 9", "= 12"))
    page.add_init_script(SLOW_CONNECTION)
    with browser.server(tmp_path, command=browser.PLAIN_LAB) as address:
        panel = browser.run_notebook(page, address, "small.ipynb")
        editor, cells = panel.get_by_label("model file"), panel.get_by_role("slider", name="cells")
        expect(panel.get_by_label("cell 8 starts as S")).to_be_visible()

        # The kernel has read an upload, and the page still shows the row of the text before it.
        page.evaluate("hold()")
        with page.expect_file_chooser() as chooser:
            panel.get_by_role("button", name="Upload").click()
        chooser.value.set_files(tmp_path / "mine.toml")
        browser.wait_until(page, (tmp_path / "drafts/mine.toml").exists)
        panel.get_by_label("set all cells").select_option(label="R")
        page.evaluate("release()")
        expect(editor).to_have_value(re.compile('cells = 12.*start = "R"', re.S))
        expect(panel.get_by_label("cell 11 starts as R")).to_be_visible()

        # A click or a key that leaves the editor sends the text just before its own change.
        page.evaluate("hold()")
        editor.fill(EPIDEMIC.replace("= 9", '= 7\nstart = "I"'))
        for state in "RS":
            panel.get_by_label(f"cell 1 starts as {state}").click()
        panel.get_by_label("cell 2 starts as R").click()
        panel.get_by_label("cell 11 starts as R").click()  # the new text has no such cell
        panel.get_by_role("slider", name="beta").press("ArrowRight")
        page.evaluate("release()")
        both = r'cells = 7\nstart = { all = "I", 2 = "S" }.*beta = 1\.122'
        expect(editor).to_have_value(re.compile(both, re.S))
        expect(panel.locator(".slimlab-start button")).to_have_text(list("IISIIII"))

        # The mouse button is still down when the controls for the new text arrive.
        editor.fill(editor.input_value().replace("cells = 7", "cells = 8"))
        panel.get_by_label("cell 0 starts as I").hover()
        page.mouse.down()
        expect(cells).to_have_attribute("aria-valuetext", "8")
        page.mouse.up()
        expect(editor).to_have_value(re.compile('0 = "R"'))

        # So it is on a slider, while the one before it is replaced.
        editor.fill(editor.input_value().replace("cells = 8", "cells = 6"))
        gamma = panel.get_by_role("slider", name="gamma")
        gamma.hover()
        page.mouse.down()
        expect(cells).to_have_attribute("aria-valuetext", "6")
        page.mouse.move(1365, gamma.bounding_box()["y"])
        page.mouse.up()
        expect(editor).to_have_value(re.compile(r"cells = 6.*gamma = 25\.0", re.S))

        # The text is saved from the keyboard, and the editor keeps the focus.
        editor.fill(EPIDEMIC + "cells 4")
        with page.expect_response(lambda r: r.request.method == "PUT" and "small.ipynb" in r.url):
            editor.press("Control+s")
        draft = tmp_path / "drafts/mine.toml"
        browser.wait_until(page, lambda: draft.read_text("utf-8") == EPIDEMIC + "cells 4")
        expect(panel.locator(".slimlab-mistake")).to_contain_text("line 12 (cells 4)")
        expect(panel.locator(".slimlab-mistake")).to_be_in_viewport()
        panel.get_by_placeholder("new name").fill("flu")
        page.keyboard.press("Enter")
        browser.wait_until(page, lambda: not draft.exists())
        assert draft.with_stem("flu").read_text("utf-8") == EPIDEMIC + "cells 4"
        expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
        browser.stop_kernels(page, address)
