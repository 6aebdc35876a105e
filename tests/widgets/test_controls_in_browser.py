"""Each control in real JupyterLab, taken to its end result."""

import pytest
from helpers import browser
from playwright.sync_api import expect

CODE = """\
from slimlab.plots import Table
from slimlab.widgets import Panel, log_slider, slider

def compute(rate, share):
    long = Table("Long", ["k"], [[k] for k in range(40)])
    return {"note": f"computed {rate} and {share}.", "table": long}

controls = {"rate": log_slider("rate", 3, 0.03, 300), "share": slider("share", 0.5, 0, 1, 0.1)}
time = slider("time", 4, 0, 30, 0.5)
Panel(compute, lambda figure, result, time: None, controls, {"time": time})
"""


@pytest.mark.slow
def test_a_typed_value_stays_and_play_reaches_the_end(page, tmp_path):
    browser.write_notebook(tmp_path / "controls.ipynb", CODE)
    with browser.server(tmp_path, command=browser.PLAIN_LAB) as address:
        panel = browser.run_notebook(page, address, "controls.ipynb")
        rate, share, time = (panel.locator(".widget-readout").nth(k) for k in range(3))
        expect(panel.get_by_role("slider", name="share")).to_be_visible()
        rate.fill("4")  # and leave it without Enter
        for readout, number in (share, "0.84"), (time, "24.2"):
            readout.fill(number)
            readout.press("Enter")
        expect(panel).to_contain_text("computed 4.0 and 0.84.")

        browser.menu(page, "Run", "Run All Cells")
        expect(panel).to_contain_text("Your last settings are back")
        expect(time).to_have_text("24.2")
        time.fill("4")
        time.press("Enter")
        panel.get_by_role("button", name="Play").click()
        expect(time).to_have_text("30.0")
        expect(panel.get_by_role("button", name="Play")).to_be_visible()
        expect(panel).to_contain_text("computed 4.0 and 0.84.")
        expect(rate).to_have_text("4")
        expect(share).to_have_text("0.84")

        panel.get_by_role("slider", name="share").press("ArrowRight")
        expect(panel).to_contain_text("computed 4.0 and 0.9.")
        panel.get_by_role("button", name="Reset").click()
        expect(panel).to_contain_text("computed 3.0 and 0.5.")

        table = panel.locator(".slimlab-table")
        expect(table).to_have_attribute("data-more", "▾ scroll for more rows")
        table.evaluate("box => box.scrollTo(0, box.scrollHeight)")
        expect(panel.locator("[data-more]")).to_have_count(0)
        browser.stop_kernels(page, address)
