"""Small SBML files, from parts."""

import re

from .common import optional

MATHML = 'xmlns="http://www.w3.org/1998/Math/MathML"'


def mathml(formula):
    libsbml = optional("libsbml")
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def _tag(name, defaults, attributes, inside=""):
    pairs = (
        f'{key}="{value}"' for key, value in (defaults | attributes).items() if value is not None
    )
    return f"<{name} {' '.join(pairs)}>{inside}</{name}>"


def _list(name, parts):
    return f"<listOf{name}>{''.join(parts)}</listOf{name}>\n" if parts else ""


def species(name, amount=0, **attributes):
    usual = {"id": name, "compartment": "cell", "initialAmount": amount, "constant": "false"}
    usual |= {"hasOnlySubstanceUnits": "true", "boundaryCondition": "false"}
    return _tag("species", usual, attributes)


def reaction(name, rule, law, local=None, **attributes):
    """`rule` is like "2 X -> Y", and `law` is a formula or MathML."""
    inside = ""
    for kind, side in zip(("Reactants", "Products"), rule.split("->"), strict=True):
        references = [
            f'<speciesReference species="{each}" stoichiometry="{count or 1}" constant="true"/>'
            for count, each in re.findall(r"(?:([0-9.]+) )?(\w+)", side)
        ]
        inside += _list(kind, references)
    if law:
        own = [f'<localParameter id="{key}" value="{x}"/>' for key, x in (local or {}).items()]
        math = law if law.startswith("<") else mathml(law)
        inside += f"<kineticLaw>{math}{_list('LocalParameters', own)}</kineticLaw>"
    return _tag("reaction", {"id": name, "reversible": "false"}, attributes, inside)


def sbml(all_species, reactions, parameters=None, more="", volume=1, **attributes):
    values = [
        _tag("parameter", {"id": key, "value": value, "constant": "true"}, {})
        for key, value in (parameters or {}).items()
    ]
    cell = _tag("compartment", {"id": "cell", "size": volume, "constant": "true"}, {})
    inside = _list("Compartments", [cell]) + _list("Species", all_species)
    inside += _list("Parameters", values) + _list("Reactions", reactions) + more
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">\n'
        f"{_tag('model', {'id': 'mine'}, attributes, inside)}\n</sbml>\n"
    )


def immigration(law="mu * X", more="", **attributes):
    """X arrives at the rate 4, and each dies at the rate 0.5."""
    reactions = [reaction("arrival", "-> X", "alpha"), reaction("death", "X ->", law)]
    return sbml([species("X")], reactions, {"alpha": 4, "mu": 0.5}, more, **attributes)
