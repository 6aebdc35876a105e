"""What a saved notebook keeps of a panel: ordinary outputs, which show once its kernel is gone."""

import base64
import secrets
import threading
from html import escape
from typing import Any

from IPython import get_ipython

from ..plots.canvas import WIDTH
from .picture_area import Shown
from .screen import Screen

REVIVE = "To make it live, choose Run ▸ Run All Cells in JupyterLab."
# A panel's outputs are its widget, the picture and the caption. While the widget lives, panel.css
# hides the other two. Once it is dead, this hides the error that takes its place. A notebook that
# is not trusted drops this style, but then it does not try to show the widget either.
STYLE = """<style>
.jp-OutputArea-child:has(+ * + * .slimlab-still):not(:has(
  .slimlab-panel:not(.jupyter-widgets-disconnected))) { display: none; }
.slimlab-still .slimlab-table { display: inline-block; vertical-align: top; margin: 0.7em 1.2em 0 0;
  padding: 0.3em 0.6em; border: 1px solid #999; }
.slimlab-still .slimlab-table > br { display: none; }
div.slimlab-still table { margin: 0; }
.slimlab-still caption { caption-side: top; font-weight: bold; text-align: left; }
.slimlab-still summary { cursor: pointer; }
</style>"""


def _output(data: dict[str, str], **metadata: Any) -> dict[str, Any]:
    return {"output_type": "display_data", "data": data, "metadata": metadata}


def _caption(html: str, text: str) -> dict[str, Any]:
    html = f'{STYLE}<div class="slimlab-still">{html}</div>'
    return _output({"text/html": html, "text/plain": text})


class SavedOutput:
    """The last finished picture, and a caption with its settings, verdict and tables."""

    def __init__(self, screen: Screen) -> None:
        self._screen, self._displayed = screen, False
        self._mark: dict[str, Any] = {"panel": secrets.token_hex(8), "serial": 0}
        self._lock = threading.Lock()  # an update must not overtake the display that it is for
        unfinished = f"<p><b>This panel had not finished.</b> {REVIVE}</p>"
        self._outputs = [_output({"text/plain": ""}), _caption(unfinished, "<unfinished panel>")]

    def take(self, shown: Shown, verdict_html: str) -> None:
        settings = "; ".join(f"{label} = {value}" for label, value in shown.settings.items())
        # Neither JupyterLab nor an export reads alt text from an image's metadata.
        html = (
            f'<div role="img" aria-label="{escape(shown.picture.description)}"></div>'
            f"<p><b>This is a saved picture.</b> {REVIVE}</p><p>{escape(settings)}</p>"
            f"{verdict_html}{shown.tables_html}"
        )
        image = {"image/png": base64.b64encode(shown.picture.png).decode()}
        size = {"image/png": {"width": self._screen.room.get("width", WIDTH)}}
        with self._lock:
            self._mark["serial"] += 1
            self._outputs = [
                _output(image | {"text/plain": "<live panel>"}, **size),
                _caption(html, "\n".join([settings, *map(repr, shown.tables)])),
            ]
            if self._displayed:
                self._publish(update=True)
                self._screen.saved_output = self._mark | {"outputs": self._outputs}

    def show(self) -> None:
        with self._lock:
            self._displayed = True
            self._publish(update=False)

    def clear(self) -> None:
        self._displayed, self._outputs, self._screen.saved_output = False, [], {}

    def _publish(self, update: bool) -> None:
        if (shell := get_ipython()) is None:
            return
        for part, output in enumerate(self._outputs):
            output["metadata"]["slimlab"] = self._mark | {"part": part}  # for screen.js to find
            transient = {"display_id": f"{self._mark['panel']}-{part}"}
            shell.display_pub.publish(
                output["data"], output["metadata"], transient=transient, update=update
            )
