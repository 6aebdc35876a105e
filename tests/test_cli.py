import hashlib
import json
import os
import re
import subprocess
import sys
import tomllib
import urllib.error
import urllib.request
import zipfile
from pathlib import Path
from urllib.parse import unquote

import nbformat
import pytest
from helpers.browser import base_and_token, server
from helpers.common import ROOT
from helpers.notebooks import LESSONS, NOTEBOOKS

import slimlab as sl
from slimlab import cli, plots
from slimlab.core.support import markup


def test_changed_notebooks_stay_and_untouched_ones_are_renewed(tmp_path, monkeypatch):
    shipped, folder = tmp_path / "shipped", tmp_path / "my course"
    shipped.mkdir()
    monkeypatch.setattr(cli, "course_notebooks", lambda: sorted(shipped.iterdir()))
    for release in ("old", "new"):
        for name in "abc":
            (shipped / name).write_text(release)
        kept = cli.copy_course(folder)
        if release == "old":
            (folder / "a").write_text("my work")
            (folder / "c").unlink()
    assert kept == ["a"] and [(folder / n).read_text() for n in "abc"] == ["my work", "new", "new"]
    (folder / cli.MANIFEST).write_text("damaged")
    assert cli.copy_course(folder) == ["a"]


@pytest.mark.parametrize("arguments", [["course", "--copy-only"], ["--copy-only", "course"]])
def test_copying_without_starting(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit):
        cli.main(arguments)
    assert [path.name for path in tmp_path.iterdir()] == ["course"]
    for source in NOTEBOOKS:
        copy = nbformat.read(tmp_path / "course" / source.name, as_version=4)
        assert "Run All" in copy.cells[0].source or source not in LESSONS
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in copy.cells)
    assert cli.copy_course(tmp_path / "course") == []


def test_a_folder_of_the_first_release_is_renewed(tmp_path):
    names = [path.name for path in NOTEBOOKS[:2]]
    for name, text in zip(names, [b"as copied", b"my work"], strict=True):
        (tmp_path / name).write_bytes(text)
    manifest = dict.fromkeys(names, hashlib.sha256(b"as copied").hexdigest())
    (tmp_path / ".slimlab.json").write_text(json.dumps(manifest))
    assert cli.copy_course(tmp_path) == names[1:] and b"Panel" in (tmp_path / names[0]).read_bytes()


@pytest.mark.parametrize("edition", [None, cli.HANDOUT, cli.NBGRADER])
def test_a_folder_gains_a_new_notebook_and_keeps_the_work_in_it(edition, tmp_path):
    cli.copy_course(tmp_path, edition)
    (new,), (edited,) = (list(tmp_path.rglob(f"{number}_*.ipynb")) for number in ("05c", "01b"))
    manifest = json.loads((tmp_path / cli.MANIFEST).read_text())
    del manifest[new.relative_to(tmp_path).as_posix()]
    (tmp_path / cli.MANIFEST).write_text(json.dumps(manifest))
    new.unlink()
    edited.write_text("my work")
    assert cli.copy_course(tmp_path) == [edited.relative_to(tmp_path).as_posix()]
    assert (b"Show the solution" in new.read_bytes()) == (edition is None)


def test_a_notebook_on_the_command_line_is_opened(tmp_path, monkeypatch):
    def opened(*arguments):
        _, root, page = cli._lab(list(arguments))
        return Path(root.partition("=")[2], unquote(page.partition("/lab/tree/")[2]))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JUPYTER_CONFIG_PATH", "theirs")
    ising = tmp_path / cli.DEFAULT_FOLDER / "03_ising.ipynb"
    assert opened("03_ising.ipynb") == ising and b"Ising ring" in ising.read_bytes()
    assert os.environ["JUPYTER_CONFIG_PATH"] == f"theirs{os.pathsep}{cli.JUPYTER_DEFAULTS}"
    ising.write_text("my work")
    assert opened("03_ising") == opened(str(ising)) == ising and ising.read_text() == "my work"
    (own := tmp_path / "my #1.ipynb").touch()
    assert opened(own.name) == own
    for arguments, complaint in (
        (["typo.ipynb"], "neither a file"),
        ([own.name, "--handout"], "folder"),
    ):
        with pytest.raises(SystemExit, match=complaint):
            cli.main(arguments)
    assert set(tmp_path.iterdir()) == {own, ising.parent}


def test_printing_needs_no_more_than_ascii():
    system = sl.models.toll_station()
    A = system.generator()
    table = plots.Table("ψ", ["εₖ"], [["0–3"], [markup.count(3 * 10**20)]])
    assert all(str(thing).isascii() for thing in (system, A, table, cli.USAGE))
    assert "10^20 states" in str(system) and str(table) == "psi\nepsilonk\n0-3\n3.0*10^20"
    assert "10⁴⁰" in A._repr_html_() and "30 (×19)" in A._repr_html_()
    assert "3.0·10²⁰" in table._repr_html_()


def test_mistakes_on_the_command_line(tmp_path, capsys):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit, match="cannot set up"):
        cli.main([str(tmp_path / "file")])
    with pytest.raises(SystemExit, match="08_toll_station"):
        cli.main(["present", "no such thing"])
    with pytest.raises(
        SystemExit, match=r"any of 05_inside_als.ipynb, 05b\w+.ipynb, 05c\w+.ipynb$"
    ):
        cli.main(["present", "05"])
    cli.main(["--help"])
    assert "slimlab present" in capsys.readouterr().out


def test_the_wheel_serves_the_course_outside_the_checkout(tmp_path, monkeypatch):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path)]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    shipped = ["widgets/panel.css", "widgets/screen.js", "course/lecture/lecture.css"]
    shipped += ["course/jupyter/labconfig/default_setting_overrides.json"]
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {f"slimlab/{name}" for name in shipped} <= set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with server(tmp_path) as address:
        base, token = base_and_token(address)
        listing = json.load(fetch(f"{base}/api/contents?{token}"))["content"]
        assert sorted(entry["name"] for entry in listing) == [path.name for path in NOTEBOOKS]
        assert "/lab/tree/00_start.ipynb" in address
        with pytest.raises(urllib.error.HTTPError, match="403"):
            fetch(f"{base}/api/contents")


def test_the_conda_environment_has_the_same_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = re.findall(r"- (\S+)", (ROOT / "environment.yml").read_text())
    assert set(project["dependencies"]) <= set(listed)
    assert any(re.fullmatch(r"python=3\.1\d", entry) for entry in listed)  # repo2docker needs "="
