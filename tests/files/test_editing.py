import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slimlab as sl
from slimlab.files.gallery import TITLES
from slimlab.files.model.editing import with_values

TEXT = """\
# My epidemic
cells   = 5  # few
states = ["S", "I", "R"]  # SIR
reactions = [
  { rule = "I + S -> 2 I", rate = "k" },  # spreads
]

# Per day
[rates]
k = "2 * base"
base = 1e-1   # a guess
"CO  uptake" = "1/4"
"""


def test_only_the_new_values_change():
    new = with_values(
        TEXT, cells=7, rates={"base": 0.3, "CO uptake": 0.25}, start=[0, 0, 0, 1, 0, 0, "R"]
    )
    assert new == (
        TEXT.replace("= 5 ", "= 7 ")
        .replace("1e-1", "0.3")
        .replace("# SIR\n", '# SIR\nstart = { all = "S", middle = "I", -1 = "R" }\n')
    )


@pytest.mark.parametrize(
    "text", [TEXT, TEXT.replace("\n", "\r\n"), *map(sl.model_text, TITLES)], ids=lambda _: ""
)
def test_the_same_values_leave_the_text_alone(text):
    system = sl.ReactionSystem.from_text(text)
    assert (
        with_values(text, cells=len(system.sizes), rates=system.rates, start=system.start) == text
    )


def test_refusals():
    listed = TEXT.replace("# SIR", "\nstart = [0, 0, 0, 0, 0]")
    for values, message in [
        ({"rates": {"bass": 1}}, "did you mean 'base'"),
        ({"rates": {"base": -1}}, "negative"),
        ({"start": [0] * 4}, "5 cells"),
        ({"start": ["X"] * 5}, "unknown start 'X'"),
        ({"cells": 6}, "lists 5 states"),
    ]:
        with pytest.raises(ValueError, match=message):
            with_values(listed, **values)


LAYOUTS = [
    'cells = 3 # one\nreactions = []\nrates = { k = 1 } # two\nstates = ["a", "b\\"", "0"]',
    "cells = 3\nstates = 3\nstart = 1 # one\nreactions = []\nrates.k = 1 # two\n",
    "cells = 3\nstates = 3\nstart = [0, # one\n 1, 2]\nreactions = []\n[rates] # two\nk = 1",
    "cells = 3\nstates = 3\nreactions = []\n[start]\nall = 0 # one\n1 = 2\n[rates]\nk = 1 # two",
    "start.all = 0 # one\ncells = 3\nstart.0 = 1\nstates = 3\nreactions = []\nrates.k = 1 # two",
    "cells = 3\nstates = [2, 1, 0]\nstart = { all = 0 } # one\nreactions = []\nrates.k = 1 # two",
    "cells\u00a0= 3 # one\nstates = [“a”, “b”, “c”]\n[rates]\nk = 1\n# two\n"
    "[[reactions]]\nrule = “a -> b”\nrate = “k”",
]


@pytest.mark.parametrize("text", LAYOUTS, ids=range(len(LAYOUTS)))
@settings(max_examples=25, deadline=None, derandomize=True)
@given(start=st.lists(st.integers(0, 2), min_size=1, max_size=9), rate=st.floats(0, 1e300))
def test_what_is_written_is_read_back(text, start, rate):
    new = with_values(text, cells=len(start), rates={"k": rate}, start=start)
    system = sl.ReactionSystem.from_text(new)
    assert (system.start, system.rates) == (tuple(start), {"k": rate})
    assert "# one" in new and "# two" in new


def test_a_start_grows_past_a_comment_on_its_last_entry():
    text = "cells = 3\nstates = 3\nstart = [0, 1, 2 # one\n]\nreactions = []"
    new = with_values(text, cells=5, start=[1, 0, 2, 1, 1])
    assert sl.ReactionSystem.from_text(new).start == (1, 0, 2, 1, 1) and "# one" in new
