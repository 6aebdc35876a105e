"""Take the README's screenshot in real JupyterLab: python docs/screenshot.py"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers import browser

if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as home,
        browser.server(home) as address,
        browser.chromium_page() as page,
    ):
        panel = browser.run_notebook(page, address, "08_toll_station.ipynb")
        browser.wait_until_done(panel)
        browser.wait_until_fitted(panel)
        page.wait_for_timeout(1000)
        browser.bring_into_view(panel)
        page.screenshot(path=Path(__file__).with_name("screenshot.png"))
