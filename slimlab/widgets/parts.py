"""The widgets that a widget holds."""

from collections.abc import Iterable, Iterator
from typing import Any

import ipywidgets as widgets


def parts_of(*wholes: Any, sparing: Iterable[Any] = ()) -> Iterator[Any]:
    """Widgets, and all that they hold."""
    sparing = list(sparing)
    for part in wholes:
        if isinstance(part, widgets.Widget) and not any(part is other for other in sparing):
            held = [getattr(part, name, None) for name in ("layout", "style")]
            held += [*getattr(part, "children", ()), *getattr(part, "buttons", ())]
            yield part
            yield from parts_of(*held, sparing=sparing)


def dispose(*wholes: Any, sparing: Iterable[Any] = ()) -> None:
    """Close widgets with all that they hold. ipywidgets keeps every open one for ever."""
    for part in parts_of(*wholes, sparing=sparing):
        part.close()
