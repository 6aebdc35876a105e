"""The one warning by which slimlab says that a number may be wrong, and where warnings point."""

import inspect


def levels_to_the_user() -> int:
    """The `stacklevel` of the first caller outside slimlab, for a warning from deep inside."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("slimlab.", "contextlib")):
        frame, level = frame.f_back, level + 1
    return level


class ConvergenceWarning(UserWarning):
    """A result failed one of its checks. The message says which, and what to try.

    Examples
    --------
    This turns every such warning into an error.

    >>> import warnings
    >>> import slimlab as sl
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sl.ConvergenceWarning)
    ...     sl.ground_state(sl.models.oscillators(4, 2), rank=1)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    slimlab.core.support.warning.ConvergenceWarning: Do not trust this result: ...
    """
