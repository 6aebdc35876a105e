"""From a key press on a slider to the new table and picture, in real JupyterLab and Chromium.

python benchmarks/panels.py [PART OF NAME ...]
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers import browser
from helpers.notebooks import NOTEBOOKS

TARGET = 0.5
# Timed inside the page. The last bond in the rank table tells the new d from the old.
WATCH = """panel => {
    const bond = () => [...panel.querySelectorAll("table")]
        .find(table => table.textContent.includes("TT ranks"))
        .querySelector("tbody tr:last-child td").textContent.split("–").pop();
    const before = bond();
    window.answered = new Promise(resolve => panel.addEventListener("keydown", () => {
        const began = performance.now();
        const poll = () => bond() !== before && panel.querySelector("img").complete
            ? resolve((performance.now() - began) / 1000) : setTimeout(poll, 4);
        poll();
    }, {once: true, capture: true}));
}"""


def latencies(page, panel):
    """Moves d down and up again; on a long run, each move cuts into the run before."""
    for key in ["ArrowLeft", "ArrowRight"] * 4:
        time.sleep(0.9)
        panel.evaluate(WATCH)
        browser.nudge_d(panel, key)
        yield page.evaluate("window.answered")


if __name__ == "__main__":
    print("| Notebook | Panel | Median | Worst of 8 | Worst / 0.5 s |\n|---|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as home,
        browser.server(home) as address,
        browser.chromium_page() as page,
    ):
        for path in NOTEBOOKS:
            if not any(part in path.name for part in sys.argv[1:] or [""]):
                continue
            for number, panel in enumerate(browser.run_notebook(page, address, path.name).all(), 1):
                found = list(latencies(page, panel))
                median, worst = statistics.median(found), max(found)
                figures = f"{median:.2f} s | {worst:.2f} s | {worst / TARGET:.2f}"
                print(f"| {path.stem} | {number} | {figures} |", flush=True)
            browser.stop_kernels(page, address)
