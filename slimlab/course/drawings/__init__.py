"""The lessons' drawings. Notebooks reach them as `slimlab.plots.NAME`."""

# That package imports these modules, and they import its parts, so it has to begin.
from ... import plots  # noqa: F401
