import json
import re
import subprocess
import sys
import tomllib
import urllib.error
import urllib.request
import zipfile

import pytest
from helpers.browser import base_and_token, server
from helpers.common import ROOT
from helpers.notebooks import NOTEBOOKS

from slimlab import cli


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


def test_copying_without_starting(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "slimlab", "course", "--copy-only"], cwd=tmp_path, check=True
    )
    assert len(list(tmp_path.glob("course/*.ipynb"))) == len(NOTEBOOKS)


def test_mistakes_on_the_command_line(tmp_path, capsys):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit, match="cannot set up"):
        cli.main([str(tmp_path / "file")])
    with pytest.raises(SystemExit, match="08_toll_station"):
        cli.main(["present", "no such thing"])
    cli.main(["--help"])
    assert "slimlab present" in capsys.readouterr().out


def test_the_wheel_serves_the_course_outside_the_checkout(tmp_path, monkeypatch):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path)]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"slimlab/widgets/panel.css", "slimlab/notebooks/00_start.ipynb"} <= set(
            wheel.namelist()
        )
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
    assert {*project["dependencies"], "python" + project["requires-python"]} <= set(listed)
