"""What a kernel can tell of the notebook cell that it is running."""

import json
from dataclasses import dataclass
from typing import Any

from IPython import get_ipython

_lecture: dict[str, dict[str, Any]] = {}  # each cell's metadata, by its code


@dataclass(frozen=True)
class Cell:
    name: str  # JupyterLab's; for other clients, the code has to do
    run: str
    metadata: dict[str, Any]


def running_cell() -> Cell | None:
    kernel: Any = getattr(get_ipython(), "kernel", None)
    request = kernel.get_parent() if hasattr(kernel, "get_parent") else {}
    if (code := request.get("content", {}).get("code")) is None:
        return None
    metadata = _lecture.get(code) or request.get("metadata") or {}
    return Cell(metadata.get("cellId") or code, request["header"]["msg_id"], metadata)


def begin_lecture(metadata_by_code: str) -> None:
    """JupyterLab sends a cell's metadata with its code. Voilà does not, so it comes as JSON."""
    _lecture.update(json.loads(metadata_by_code))
