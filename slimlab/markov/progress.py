"""A progress bar that costs nothing when it is off."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress_bar(total: float, shown: bool, **look: Any) -> Iterator[Callable[[float], object]]:
    """Gives a function to call with the amount that is done.

    Even a disabled tqdm bar makes a lock, which fixes the start method of multiprocessing.
    """
    if not shown:
        yield lambda done: None
        return
    from tqdm.auto import tqdm  # imported late, as in a notebook it loads ipywidgets

    with tqdm(total=total, **look) as bar:
        yield lambda done: bar.update(done - bar.n)
