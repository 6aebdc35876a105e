"""The one warning by which slimlab says that a number may be wrong."""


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
    slimlab.support.warning.ConvergenceWarning: Do not trust this result: ...
    """
