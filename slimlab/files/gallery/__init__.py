"""Model files to start from. Each begins with a comment on what to look for."""

from importlib import resources

from ...core.support import validation

TITLES = (
    "exclusion process",
    "contact process",
    "epidemic",
    "Fisher wave",
    "dimer adsorption",
    "molecular motors",
    "rock-paper-scissors",
    "epidemic on a strip",
    "ribosomes",
    "gene expression",
    "enzyme",
    "kinase cycle",
    "SEIR epidemic",
    "CO oxidation",
    "signal cascade",
    "toll station",
)


def model_text(title: str) -> str:
    """The text of a model file that comes with slimlab, to read, change or save.

    Parameters
    ----------
    title : str
        "exclusion process", "contact process", "epidemic", "Fisher wave", "dimer adsorption",
        "molecular motors", "rock-paper-scissors", "epidemic on a strip", "ribosomes",
        "gene expression", "enzyme", a network of named species: "kinase cycle" or "SEIR epidemic",
        or one of the paper's processes: "CO oxidation", "signal cascade" or "toll station".

    Returns
    -------
    str
        TOML, for `ReactionSystem.from_text`. Its first lines say what to look for.

    Examples
    --------
    >>> import slimlab as sl
    >>> system = sl.ReactionSystem.from_text(sl.model_text("epidemic"), cells=5)
    >>> system.state_names, system.start
    (('S', 'I', 'R'), (0, 0, 1, 0, 0))
    """
    stem = validation.choice("model", title, TITLES).lower().replace(" ", "_").replace("-", "_")
    return (resources.files(__name__) / f"{stem}.toml").read_text(encoding="utf-8")
