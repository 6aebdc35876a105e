"""Voilà, opening on one notebook and serving those beside it. Its argument is that notebook."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tornado.web import RedirectHandler
from voila.app import Voila

from ...widgets.model_editor import IN_LECTURE
from .page import for_lecture


def _prepare(handler: Any, notebook: Any, cwd: str) -> Any:
    # Reading this sets the cookie with which a page that is left asks to end its kernel.
    _ = handler.xsrf_token
    return for_lecture(notebook)


class LectureServer(Voila):
    notebook_path: Any

    def initialize(self, argv: Any = None) -> None:
        super().initialize(argv)
        # Given one notebook, Voilà would refuse the links to the others.
        notebook = Path(self.notebook_path)
        self._first, self.notebook_path, self.root_dir = notebook.name, None, str(notebook.parent)
        settings = self.voila_configuration
        if not settings.preheat_kernel:  # Voilà allows no hook with that flag
            owner = settings if settings.has_trait("prelaunch_hook") else self  # as in 0.5.7
            owner.prelaunch_hook = _prepare

    def init_handlers(self) -> list[Any]:
        page = f"{self.base_url}voila/render/{quote(self._first)}"
        start = (self.server_url, RedirectHandler, {"url": page, "permanent": False})
        return [start, *super().init_handlers()]


if __name__ == "__main__":
    os.environ[IN_LECTURE] = "1"
    LectureServer.launch_instance()
