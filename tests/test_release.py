"""Programs written against a release keep working. Pinned files are never written anew."""

import json
import runpy
import subprocess
import sys

import pytest
from helpers.common import DATA, optional
from helpers.interface import describe

import slimlab as sl
from slimlab import cli, plots, widgets

RELEASES = sorted(DATA.glob("interface_*.json"))
# Progress now shows unasked, so saying nothing must differ from saying False.
NEW_DEFAULTS = {"progress=False": "progress=None"}
EXERCISES = {
    "states": 4**30,
    "start storage": 300,
    "train storage": 7100,
    "rank of a sum": 2,
    "ring rank": 10,
    "pair rank": 3,
    "domain walls": -16,
    "spin correlation": 0.09869,
    "uncoupled energy": 30,
    "uncoupled rank": 1,
    "local unknowns": 1440,
    "error ratio": 4,
    "first protein": 7.534,
    "qtt cells": 120,
    "langmuir": 0.5208,
    "chain rank": 9,
    "free rank": 2,
    "drift": 14.7,
    "low density": 0.1875,
    "glauber": 0.8187,
}


def split(parameters):
    end = parameters.index("*") if "*" in parameters else len(parameters)
    return parameters[:end], parameters[end + 1 :]


def accepts_old_calls(old, new):
    defaults = {entry.partition("=")[0]: entry for entry in new}
    old = [defaults.get(entry, entry) for entry in old]  # a required parameter may get a default
    (old_positional, old_keywords), (positional, _) = split(old), split(new)
    added = [entry for entry in new if entry not in old]
    return (
        positional[: len(old_positional)] == old_positional
        and set(old_keywords) <= set(new)
        and all("=" in entry or entry.startswith("*") for entry in added)
    )


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_and_signatures_stand(release):
    pinned, now = json.loads(release.read_text()), describe()
    assert pinned["calls"].keys() <= now["calls"].keys()
    for name, old in pinned["calls"].items():
        old = [NEW_DEFAULTS.get(entry, entry) for entry in old]
        assert accepts_old_calls(old, now["calls"][name]), name
    for name, old in pinned["attributes"].items():
        assert set(old) <= set(now["attributes"][name]), name


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        (["a", "b=1", "e=0", "*", "f=0", "c=2"], True),
        (["a=0", "b=1", "*", "c=2"], True),
        (["a", "b", "*", "c=2"], False),
        (["b=1", "a", "*", "c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=3", "*", "c=2"], False),
        (["a", "*", "b=1", "c=2"], False),
        (["a", "b=1", "*", "c=2", "e"], False),
    ],
)
def test_the_pin_notices_a_break(new, compatible):
    assert accepts_old_calls(["a", "b=1", "*", "c=2"], new) == compatible


def test_released_exercises_and_sketches_stand():
    assert [
        name for name, value in EXERCISES.items() if not widgets.check(name, value).correct
    ] == []
    for subject in ("formats", "toll station", "signal cascade", "CO oxidation", "oscillators"):
        assert plots.sketch(subject).png.startswith(b"\x89PNG")


def test_the_course_is_imported_only_when_one_of_its_names_is_used():
    code = """if True:
        import sys
        from slimlab import plots, widgets
        assert "sketch" in dir(plots) and "check" in dir(widgets)
        assert not hasattr(plots, "sketches") and not hasattr(widgets, "exercises")
        assert "slimlab.course" not in sys.modules
        from slimlab.plots import *
        from slimlab.widgets import *
        assert sketch is plots.sketch and check is widgets.check
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture
def launched(tmp_path, monkeypatch):
    """The command lines that `slimlab` would have started a server with."""
    calls = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [])
    monkeypatch.setattr(runpy, "run_module", lambda *_, **__: calls.append(sys.argv))
    return calls


def test_released_flags_stand(launched, tmp_path, capsys):
    for flag, text in (("-h", "usage"), ("--help", "usage"), ("--version", sl.__version__)):
        cli.main([flag])
        assert text in capsys.readouterr().out
    with pytest.raises(SystemExit) as stop:
        cli.main(["mine", "--copy-only"])
    assert not stop.value.code and not launched and (tmp_path / "mine/00_start.ipynb").exists()
    cli.main(["mine", "--port", "1234"])
    cli.main(["--no-browser"])
    named, default = launched
    assert named[-2:] == ["--port", "1234"] and f"--ServerApp.root_dir={tmp_path / 'mine'}" in named
    assert "--no-browser" in default and (tmp_path / "slimlab-notebooks/00_start.ipynb").exists()


def test_the_released_present_command_stands(launched):
    optional("voila")
    cli.main(["present", "toll", "--port=1234"])
    assert "--port=1234" in launched[0] and "08_toll_station" in " ".join(launched[0])
