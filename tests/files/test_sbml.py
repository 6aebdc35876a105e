"""SBML files: what they mean, and what is refused."""

import math
import subprocess
import sys

import numpy as np
import pytest
from helpers.common import optional
from helpers.sbml import MATHML, immigration, mathml, reaction, sbml, species
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import poisson

import slimlab as sl
from slimlab.files.model.editing import as_toml

read = sl.ReactionSystem.from_text


@pytest.fixture(autouse=True, scope="module")
def libsbml():
    return optional("libsbml")


def matrix(system):
    return sl.sparse_generator(system).toarray()


def births(law, size=5, **parts):
    """The propensity of `-> X` with this law, for all counts but the last."""
    text = sbml([species("X")], [reaction("r", "-> X", law)], **parts)
    return np.diag(matrix(read(text, sizes=size)), -1)


def wrapped(kind, tag, formula, attributes=""):
    return f"<listOf{kind}><{tag} {attributes}>{mathml(formula)}</{tag}></listOf{kind}>"


def function(name, formula):
    return wrapped("FunctionDefinitions", "functionDefinition", formula, f'id="{name}"')


def assignment(name, formula):
    return wrapped("InitialAssignments", "initialAssignment", formula, f'symbol="{name}"')


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "ISO-8859-1"])
def test_immigration_and_death_give_poissons_distribution(tmp_path, encoding):
    text = immigration(name="Zürich").replace("UTF-8", encoding).replace("\n", "\r\n")
    (tmp_path / "model.xml").write_bytes(text.encode(encoding))
    system = sl.ReactionSystem.from_file(tmp_path / "model.xml", sizes={"X": 41}, rates={"mu": 1})
    assert (system.names, system.start, system.rates) == (("X",), (0,), {"alpha": 4, "mu": 1})
    run = sl.evolve(system.generator(), system.point_mass(system.start), t_end=2, accuracy=1e-4)
    assert_allclose(run.marginals[-1][0], poisson.pmf(range(41), 4 - 4 * np.exp(-2)), atol=1e-4)
    assert list(sl.fluxes(system, run.states[-1])) == ["arrival", "death"]


def dimers(**attributes):
    all_species = [species("P", 8), species("fuel", 3, boundaryCondition="true"), species("D")]
    reactions = [
        reaction("join", "2 P + fuel -> D", "k * fuel * P * (P - 1) / 2", {"k": 0.1}, **attributes),
        reaction("split", "D -> P + P", "k * D", **attributes),
    ]
    return sbml(all_species, reactions, {"k": 2})


DIMERS = """sizes = { P = 9, D = 9 }
reactions = [{ rule = "2 P <-> D", rate = [0.3, 2] }]"""


@pytest.mark.parametrize("version", [(3, 2), (3, 1), (2, 4), (2, 1)])
def test_each_level_means_the_same_network(libsbml, version):
    document = libsbml.readSBMLFromString(dimers(reversible="true"))
    assert document.setLevelAndVersion(*version, False)
    system = read(libsbml.writeSBMLToString(document), sizes=9)
    assert system.names == ("P", "D") and system.start == (8, 0)
    assert system.rates == {"join.k": 0.1, "fuel": 3, "k": 2}
    assert_allclose(matrix(system), matrix(read(DIMERS)), rtol=1e-12)


def test_level_1_has_its_own_names_for_functions():
    text = """<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model name="m">
    <listOfCompartments><compartment name="cell"/></listOfCompartments>
    <listOfSpecies><species name="X" compartment="cell" initialAmount="2"/></listOfSpecies>
    <listOfReactions><reaction name="r" reversible="false">
    <listOfReactants><speciesReference species="X"/></listOfReactants>
    <kineticLaw formula="log(X) + pow(X, 3) + sqr(X) + ceil(0.5) + log10(100) + sqrt(9)"/>
    </reaction></listOfReactions></model></sbml>"""
    assert matrix(read(text, sizes=3))[1, 2] == pytest.approx(math.log(2) + 18)


def test_a_boundary_species_with_a_size_is_a_cell_that_stays():
    system = read(dimers(), sizes={"D": 9, "P": 9, "fuel": 4})
    assert system.names == ("P", "fuel", "D") and system.start == (8, 3, 0)
    rates = matrix(system).reshape(system.sizes * 2)[:, 3, :, :, 3, :]
    assert_allclose(rates.reshape(81, 81), matrix(read(DIMERS)), rtol=1e-12)


def test_the_translation_into_toml_is_the_same_model():
    assert read(as_toml(dimers())).sizes == (9, 5) and read(as_toml(immigration())).sizes == (101,)
    system = read(as_toml(dimers()), sizes=9)
    assert system.start == (8, 0) and system.rates == read(dimers(), sizes=9).rates
    assert_allclose(matrix(system), matrix(read(DIMERS)), rtol=1e-12)


def test_a_concentration_is_a_count_over_the_volume():
    dilute = species("X", None, initialConcentration=0.3, hasOnlySubstanceUnits="false")
    bath = species("B", 5, hasOnlySubstanceUnits="false", boundaryCondition="true")
    text = sbml([dilute, bath], [reaction("r", "X ->", "cell * B * X^2")], volume=10)
    system = read(text, sizes=5)
    assert system.start == (3,)
    assert_allclose(np.diag(matrix(system), 1), 10 * 0.5 * (np.arange(1, 5) / 10) ** 2)


def test_initial_assignments_follow_the_rates():
    more = assignment("X", "N - Y").replace("</listOfInitialAssignments>", "")
    more += assignment("k", "1 / X").replace("<listOfInitialAssignments>", "")
    all_species, values = [species("X", 1), species("Y", 2)], {"N": 5, "k": 7}
    text = sbml(all_species, [reaction("r", "X -> Y", "k")], values, more)
    system = read(text, sizes=9, rates={"N": 6})
    assert system.start == (4, 2) and matrix(system).max() == 0.25


@pytest.mark.parametrize(
    ("law", "right"),
    [
        ("piecewise(1, X < 1, 2, X <= 2 && X != 1, 3)", [1, 3, 2, 3]),
        ("piecewise(5, 0 < X < 3, 0)", [0, 5, 5, 0]),
        ("piecewise(1, xor(X > 0, X > 1) || !(X < 3), 0)", [0, 1, 0, 1]),
        ("log(2, X + 1) + log10(100) + ln(exponentiale)", np.log2([1, 2, 3, 4]) + 3),
        (
            "root(3, X) + sqrt(4) + ceil(0.5) + max(X, 2)",
            np.cbrt(range(4)) + np.array([5, 5, 5, 6]),
        ),
        ("pi + (-2)^2 + 2^3^2 / 512 + 1e-7", [math.pi + 5 + 1e-7] * 4),
        ("hill(X + 1, 2 * pi_)", [n**2 / (36 + n**2) for n in range(1, 5)]),
    ],
)
def test_laws_keep_their_meaning(law, right):
    more = function("hill", "lambda(X, K, X^2 / (K^2 + X^2))")
    assert_allclose(births(law, parameters={"pi_": 3}, more=more), right, rtol=1e-12)


TERMS = st.recursive(
    st.sampled_from([("a", 1.5), ("b", -0.25), ("3", 3.0), ("(-2)", -2.0)]),
    lambda term: st.one_of(
        st.builds(lambda x: (f"(-{x[0]})", -x[1]), term),
        st.builds(lambda x: (f"({x[0]}^2)", x[1] ** 2), term),
        st.builds(lambda x, y: (f"({x[0]} + {y[0]})", x[1] + y[1]), term, term),
        st.builds(lambda x, y: (f"({x[0]} - {y[0]})", x[1] - y[1]), term, term),
        st.builds(lambda x, y: (f"({x[0]} * {y[0]})", x[1] * y[1]), term, term),
        st.builds(
            lambda x, y: (f"({x[0]} / {y[0]})", x[1] / y[1]),
            term,
            term.filter(lambda y: abs(y[1]) > 0.01),
        ),
    ),
    max_leaves=7,
)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(TERMS)
def test_any_arithmetic_keeps_its_brackets(term):
    found = births(f"abs({term[0]} + 0.1)", 2, parameters={"a": 1.5, "b": -0.25})
    assert found[0] == pytest.approx(abs(term[1] + 0.1))


def event():
    trigger = f'<trigger initialValue="true" persistent="true">{mathml("X > 5")}</trigger>'
    inside = f'<event id="reset" useValuesFromTriggerTime="true">{trigger}</event>'
    return f"<listOfEvents>{inside}</listOfEvents>"


def one(rule="X ->", law="X", x=None, **attributes):
    return sbml([x or species("X")], [reaction("r", rule, law, **attributes)])


MILLI = """<listOfUnitDefinitions><unitDefinition id="some"><listOfUnits>
<unit kind="item" exponent="1" scale="3" multiplier="1"/>
</listOfUnits></unitDefinition></listOfUnitDefinitions>"""
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
DEEP = f"<math {MATHML}>{'<apply><abs/>' * 5000}<cn>1</cn>{'</apply>' * 5000}</math>"
WIDE = f"<math {MATHML}><apply><plus/>{'<cn>1</cn>' * 50_000}</apply></math>"
REFUSED = {
    "an event 'reset'": lambda: immigration(more=event()),
    "an assignment rule for 'mu'": lambda: immigration(
        more=wrapped("Rules", "assignmentRule", "X", 'variable="mu"')
    ),
    "a rate rule for 'mu'": lambda: immigration(
        more=wrapped("Rules", "rateRule", "1", 'variable="mu"')
    ),
    "an algebraic rule": lambda: immigration(more=wrapped("Rules", "algebraicRule", "mu - 1")),
    "a constraint": lambda: immigration(more=wrapped("Constraints", "constraint", "X < 5")),
    "a conversion factor": lambda: immigration(conversionFactor="mu"),
    "'death': it has a delay": lambda: immigration("delay(X, 1)"),
    "'death': it depends on time": lambda: immigration("X * time"),
    "no 'rate_of'": lambda: immigration("rateOf(X)"),
    "no 'arctan'": lambda: immigration("atan(X)"),
    "'nu' is no species, parameter": lambda: immigration("nu * X"),
    "'arrival' is no species, parameter": lambda: immigration("arrival"),
    "function 'f' is not defined": lambda: immigration("f(X)"),
    "defined by itself": lambda: immigration("f(X)", function("f", "lambda(a, f(a))")),
    "too long": lambda: immigration(
        "f(" * 9 + "X" + ")" * 9, function("f", "lambda(a, a*a*a*a*a)")
    ),
    "in a circle": lambda: immigration(more=assignment("mu", "2 * mu")),
    "'cell' has no size": lambda: immigration("cell * X", volume=None),
    "is -1 at X = 4": lambda: immigration("3 - X"),
    "unit 'mole'": lambda: immigration(substanceUnits="mole"),
    "unit 'some'": lambda: immigration(more=MILLI, extentUnits="some"),
    "package 'comp'": lambda: immigration().replace('level="3"', f'{COMP} level="3"'),
    "'r': it is reversible": lambda: one(law="X - 1", reversible="true"),
    "marked as fast": lambda: one(fast="true").replace(
        '2/core" level="3" version="2"', '1/core" level="3" version="1"'
    ),
    "no kinetic law": lambda: one(law=""),
    "stoichiometry of 'X' is 1.5": lambda: one("1.5 X ->"),
    "stoichiometry of 'X' is missing": lambda: one().replace('stoichiometry="1"', ""),
    "'Y' is not one of the species": lambda: one("Y ->"),
    "start of 'X': it is 2.5": lambda: one(x=species("X", 2.5)),
    "'X' has no initial amount": lambda: one(x=species("X", None)),
    "cannot start at 9": lambda: one(x=species("X", 9)),
    "no species that reactions can change": lambda: one(x=species("X", constant="true")),
    "'X' is defined twice": lambda: one(x=species("X") * 2),
    "line 4 is not valid SBML.*hasOnly": lambda: one(x=species("X", hasOnlySubstanceUnits=None)),
    "not valid SBML": lambda: immigration(more=event().replace("listOfEvents", "listOfEvent")),
    "not valid XML.*line": lambda: immigration()[:-20],
    "not SBML: it begins with <html>": lambda: "<html></html>",
    "DOCTYPE": lambda: immigration().replace("<sbml", '<!DOCTYPE a [<!ENTITY b "c">]><sbml'),
    "'0,5' is no real number": lambda: immigration(f"<math {MATHML}><cn>0,5</cn></math>"),
    "'2.5' is no integer": lambda: immigration().replace(
        "<ci> mu </ci>", '<cn type="integer">2.5</cn>'
    ),
    "'10' is no real number in base 10": lambda: immigration().replace(
        "<ci> mu </ci>", '<cn base="2">10</cn>'
    ),
    "math is missing": lambda: immigration(f"<math {MATHML}></math>"),
    "and a concentration too": lambda: one(x=species("X", 1, initialConcentration=2)),
    "100 nested": lambda: immigration(DEEP),
    "2,000 elements": lambda: immigration(WIDE),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_would_be_misread_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message](), sizes=9)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [(None, 'sizes={"P": 101, "D": 101}'), ({"P": 9}, 'sizes={"D": 101}'), ({"p": 9}, "mean 'P'")],
)
def test_each_species_needs_a_size(sizes, message):
    with pytest.raises(ValueError, match=message):
        read(dimers(), sizes=sizes)


@pytest.mark.slow
def test_without_the_extra_the_error_says_what_to_install():
    code = "import sys; sys.modules['libsbml'] = None; import slimlab as sl; "
    code += "sl.ReactionSystem.from_text(sys.stdin.read(), sizes=9)"
    done = subprocess.run(
        [sys.executable, "-c", code], input=immigration(), capture_output=True, text=True
    )
    assert "pip install python-libsbml" in done.stderr.splitlines()[-1]
