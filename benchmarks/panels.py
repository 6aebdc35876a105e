"""From a key press on a slider to the new table and picture, in real JupyterLab and Chromium.

With --lecture: from opening a notebook in the lecture view to its first panel's table.

python benchmarks/panels.py [--lecture] [PART OF NAME ...]
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers import browser
from helpers.notebooks import LESSONS

TARGET, LECTURE_TARGET = 0.5, 5  # seconds
# Timed inside the page. The last bond in the rank table tells the new d from the old.
WATCH = """panel => {
    const bond = () => [...panel.querySelectorAll("table")]
        .find(table => table.textContent.includes(" ranks"))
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


def sliders(page, address, path):
    for number, panel in enumerate(browser.run_notebook(page, address, path.name).all(), 1):
        found = list(latencies(page, panel))
        median, worst = statistics.median(found), max(found)
        yield f"{number} | {median:.2f} s | {worst:.2f} s | {worst / TARGET:.2f}"
    browser.stop_kernels(page, address)


def first_panel(page, address, path):
    base, token = browser.base_and_token(address)
    began = time.monotonic()
    page.goto(f"{base}/voila/render/{path.name}?{token}")
    page.locator(".slimlab-tables table").first.wait_for(state="attached")  # it may be covered
    seconds = time.monotonic() - began
    yield f"{seconds:.1f} s | {seconds / LECTURE_TARGET:.2f}"


if __name__ == "__main__":
    parts = [word for word in sys.argv[1:] if word != "--lecture"] or [""]
    measure, arguments, columns = (
        (first_panel, ["present"], ["First panel", "Time / 5 s"])
        if "--lecture" in sys.argv
        else (sliders, [], ["Panel", "Median", "Worst of 8", "Worst / 0.5 s"])
    )
    print(f"| Notebook | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    with (
        tempfile.TemporaryDirectory() as home,
        browser.server(home, *arguments) as address,
        browser.chromium_page() as page,
    ):
        for path in LESSONS:
            if any(part in path.name for part in parts):
                for row in measure(page, address, path):
                    print(f"| {path.stem} | {row} |", flush=True)
