"""The lessons' drawings. Notebooks reach them as `slimlab.plots.NAME`."""

# `plots` imports these modules, and they import its parts. That works only if `plots` loads first.
from ... import plots  # noqa: F401
