import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl

CO_OXIDATION = """\
cells = 4
states = ["∅", "O", "CO"]
cyclic = true
reactions = [
  { rule = "∅ -> CO", rate = "adsorption" },
  { rule = "CO -> ∅", rate = 9.2e6 },
  { rule = "∅ + ∅ -> O + O", rate = 9.7e7, mirror = true },
  { rule = "O + O -> ∅ + ∅", rate = 28 },
  { rule = "CO + O -> ∅ + ∅", rate = 1.7e5, mirror = true },
  { rule = "O + ∅ -> ∅ + O", rate = 0.5, mirror = true },
  { rule = "CO + ∅ -> ∅ + CO", rate = 0.066, mirror = true },
]

[rates]
adsorption = 1e8
"""


def matrix(system):
    return system.generator().to_dense()


@pytest.mark.parametrize(
    "content",
    [
        *(CO_OXIDATION.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CO_OXIDATION.replace("∅", "Ø").replace("\n", "\r\n").encode("cp1252"),
        CO_OXIDATION.replace("\n", "\r").encode(),
        CO_OXIDATION.replace(" -> ", "→").replace(" + ", "+").replace("CO", "CO₂").encode(),
        CO_OXIDATION.replace(" ", "\u00a0 ").replace('"O"', '" O "').encode(),
        CO_OXIDATION.replace('"adsorption"', "“adsorption”").encode(),
        CO_OXIDATION.replace("CO", "C+").encode(),
    ],
    ids=lambda _: "",
)
@pytest.mark.filterwarnings("ignore::UnicodeWarning")
def test_files_as_people_save_them(content, tmp_path):
    (tmp_path / "model.toml").write_bytes(content)
    system = sl.ReactionSystem.from_file(tmp_path / "model.toml")
    assert_allclose(matrix(system), matrix(sl.models.co_oxidation(4)), rtol=1e-13)
    assert system.rates == {"adsorption": 1e8}


def test_overrides_and_named_states():
    system = sl.ReactionSystem.from_text(CO_OXIDATION, cells=3, rates={"adsorption": 5.0})
    assert_allclose(matrix(system), matrix(sl.models.co_oxidation(3, 5.0)), rtol=1e-13)
    assert system.point_mass(["CO", "∅", 1])[2, 0, 1] == 1
    polish = CO_OXIDATION.replace("∅", "ł").encode("cp1250")
    assert sl.ReactionSystem.from_text(polish, encoding="cp1250").state_names[0] == "ł"
    with pytest.warns(UnicodeWarning, match="encoding="):
        sl.ReactionSystem.from_text(polish)


def test_places_and_three_cell_rules():
    system = sl.ReactionSystem.from_text("""
        cells = 4
        states = [0, 1]
        reactions = [
          { rule = "0 -> 1", rate = 2, at = [0, -1] },
          { rule = "1 + 0 + 0 -> 0 + 0 + 1", rate = 3, at = 1, mirror = true },
        ]""")
    A = system.generator()
    assert [A[[1, 0, 0, 0], [0] * 4], A[[0, 1, 0, 0], [0] * 4], A[[0, 0, 0, 1], [0] * 4]] == [
        2,
        0,
        2,
    ]
    assert A[[0, 0, 0, 1], [0, 1, 0, 0]] == A[[0, 1, 0, 0], [0, 0, 0, 1]] == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"CO -> ∅"', '"Co -> ∅"', r"reaction 2 .*unknown state 'Co'; did you mean 'CO'"),
        ("cyclic", "cylic", "'cylic'; did you mean 'cyclic'"),
        ("rate = 28", "rte = 28", "reaction 4 .*did you mean 'rate'"),
        (", rate = 28", "", "reaction 4 .*no 'rate'"),
        ('"adsorption" }', '"adsorbtion" }', "reaction 1 .*did you mean 'adsorption'"),
        ("0.066", "0,066", "line 11 .*decimal comma"),
        ("0.066", '"0,066"', "reaction 7 .*decimal comma"),
        ("1e8", "1,5", "line 15 .*decimal comma"),
        ("28", "-28", "reaction 4 .*negative"),
        ("28", "nan", "reaction 4 .*finite"),
        ("28", "\"__import__('os')\"", "unknown rate"),
        ("O + O -> ∅ + ∅", "O + O -> ∅", "reaction 4 .*unequal"),
        ("O + O -> ∅ + ∅", "O+O+O+O -> O+O+O+∅", "reaction 4 .*too many cells"),
        ("O + O -> ∅ + ∅", "O + O <-> ∅ + ∅", r"two rates, as in rate = \[there, back\]"),
        ("O + O -> ∅ + ∅", "O + -> ∅ + ∅", "missing"),
        ("rate = 28", "rate = 28, at = [4]", r"'O \+ O -> ∅ \+ ∅': at = 4"),
        ("cells = 4", "cells = 1000000000", "limit of 100,000"),
        ("cells = 4", "cells = 4.5", "whole number"),
        ("cells = 4", "", "no 'cells'"),
        ("cyclic = true", 'cyclic = "false"', "true or false"),
        ('"O", "CO"]', '"O", "O"]', "twice"),
        (
            '4\nstates = ["∅"',
            "9\nstates = [" + ", ".join(map(str, range(126))) + ', "∅"',
            "reaction 3 .*limit is 128",
        ),
        ("cells = 4", "#" * 2_000_000, "too large"),
        ("O + O -> ∅ + ∅", "O + O <- ∅ + ∅", "one arrow"),
        ("O + O -> ∅ + ∅", "O -> CO -> ∅", "one arrow"),
        ("O + O -> ∅ + ∅", "2 O -> O2 + 2 ∅", r"'O2' .*gas .*leave it out.*'O \+ O -> ∅ \+ ∅'"),
        ("O + O -> ∅ + ∅", "o + ∅ -> o + CO", "did you mean 'O'"),
        ("O + O -> ∅ + ∅", "0 -> O", "name a state for an empty cell.*change = "),
        ("O + O -> ∅ + ∅", "O ->", "name a state for an empty cell"),
        ("O + O -> ∅ + ∅", "O -> 2 O", "unequal.*To count molecules"),
        ("O + O -> ∅ + ∅", "4 O -> 4 ∅", "too many cells"),
        ("28", "[28, 1]", "reaction 4 .*both ways, with <->"),
        ("28", "28, change = [1, 1]", "both a 'rule' and a 'change'"),
        ("28", "28, start = 0", "move it above the reactions"),
        ("28", ".5", "line 8 .*digit on both sides.*write 0.5$"),
        ("28", "5.", "write 5.0$"),
        ("28", "1.e-3", "write 1.0e-3$"),
        ("28", "028", "zeros in front: write 28$"),
        ("28", "1/3", 'quotes: write "1/3"'),
        ("28", "2 * max(k, 1)", r'quotes: write "2 \* max\(k, 1\)"'),
        ("28", "", "a value is missing"),
        ("1e8", "10^8  # per second", r'line 15 .*write "10\^8"'),
        ('"adsorption" }', "adsorption }", 'line 5 .*quotes: write "adsorption"'),
        ('"CO -> ∅"', "CO -> ∅", 'write "CO -> ∅"'),
        ('["∅", "O", "CO"]', "[S, I, R]", 'write "S"'),
        ("adsorption = ", "CO adsorption = ", 'needs quotes: "CO adsorption"'),
        ("adsorption = ", "β = ", 'needs quotes: "β"'),
        ("28 },", "28 }  # slow\n\n", "line 8 .*comma is missing at the end"),
        ('∅", rate = 28', '∅" rate = 28', "line 8 .*comma is missing before 'rate"),
        ("9.7e7, mirror", "9.7e7 mirror", "comma is missing before 'mirror"),
        ('"O", "CO"]', '"O" "CO"]', "line 2 .*comma is missing"),
        ("28 }", "28, at = [0 1] }", "comma is missing"),
        ("28 },", "28", "line 8 .*a } is missing"),
        ("\n]\n", "\n", r"a \] is missing"),
        ('"CO -> ∅"', '"CO -> ∅', "line 6 .*quote is left open"),
        ("cyclic = true", "cyclic = True", "write true"),
        ("cells = 4", "cells: 4", "= in place of the colon"),
        ("cells = 4", "cells = 4\ncells = 5", "line 2 .*twice"),
        ("cells = 4", "cells = 4\nCO + O -> ∅ + ∅", "an entry of reactions"),
        ("cells = 4", "```toml\ncells = 4", "line 1 .*Markdown code fence; delete it"),
        ("1e8\n", "1e8\n```", "line 16 .*Markdown"),
        ("1e8\n", '1e8\nstart = "O"', r"'start' stands under \[rates\]"),
        ("1e8", "-1e8", "^the rate 'adsorption' must not be negative"),
        ("1e8", '"2 * k"\nk = "adsorption"', "circle"),
        ("1e8", '"1 / 0"', "the rate 'adsorption': .*divides by zero"),
        ("cells = 4", "[rates]\ncells = 4", "line 15"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(old, new, message):
    with pytest.raises(ValueError, match=message):
        sl.ReactionSystem.from_text(CO_OXIDATION.replace(old, new))


@given(
    st.integers(0, len(CO_OXIDATION)),
    st.integers(0, 9),
    st.text('"[]{},=.12e+-<>x*/^( \n', max_size=4),
)
def test_any_typo_gives_a_generator_or_a_value_error(position, length, typed):
    text = CO_OXIDATION[:position] + typed + CO_OXIDATION[position + length :]
    with contextlib.suppress(ValueError):
        assert max(sl.ReactionSystem.from_text(text).generator().ranks) <= 20
