"""From a click to the finished picture, for settings that a panel has solved or worked ahead on.

In real JupyterLab and Chromium. python benchmarks/going_back.py [PART OF NAME ...]
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers import browser
from helpers.notebooks import LESSONS

TARGET, THINKING = 0.5, 20  # seconds; the second is for the class to make its prediction
CLICK = """button => new Promise(resolve => {
    const panel = button.closest(".slimlab-panel"), image = panel.querySelector("img");
    const before = image.src, began = performance.now();
    const isDone = () => image.src !== before && image.complete
        && !panel.querySelector(".slimlab-busy");
    const poll = () => isDone() ? resolve((performance.now() - began) / 1000) : setTimeout(poll, 4);
    button.click();
    poll();
})"""


def measure(page, address, path):
    """Of the notebook's first panel, with its last move."""
    panels = browser.run_notebook(page, address, path.name)
    browser.bring_into_view(panel := panels.first)
    browser.wait_until_fitted(panel)
    for each in panels.all():
        browser.wait_until_done(each)
    time.sleep(THINKING)
    move, reset = (
        panel.locator(".slimlab-move").last,
        panel.locator(".slimlab-buttons button").nth(2),
    )
    ahead, *back = (button.evaluate(CLICK) for button in [move, reset] * 4)
    browser.stop_kernels(page, address)
    median, worst = statistics.median(back), max(back)
    return f"{ahead:.2f} s | {median:.2f} s | {worst:.2f} s | {worst / TARGET:.2f}"


if __name__ == "__main__":
    print("| Notebook | The prediction's move | Going back | Worst of 7 | Worst / 0.5 s |")
    print("|---" * 5 + "|")
    with (
        tempfile.TemporaryDirectory() as home,
        browser.server(home) as address,
        browser.chromium_page() as page,
    ):
        for path in LESSONS:
            if any(part in path.name for part in sys.argv[1:] or ["06_", "08_", "09_"]):
                print(f"| {path.stem} | {measure(page, address, path)} |", flush=True)
