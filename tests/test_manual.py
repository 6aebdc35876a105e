import re

import pytest
from helpers.common import ROOT

import slimlab as sl

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    text, namespace = page.read_text(encoding="utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"```(python|toml)\n(.*?)```", text, re.S):
        if language == "toml":
            (tmp_path / "model.toml").write_text(code, encoding="utf-8")
        else:
            exec(code, namespace)
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_every_public_name_is_in_the_manual():
    text = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    assert [name for name in sl.__all__ if name not in text] == []


def test_the_architecture_lists_the_folders_one_to_one():
    text, package = (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), ROOT / "slimlab"
    folders = {
        f"{path.parent.relative_to(package).as_posix()}/" for path in package.glob("*/**/*.py")
    }
    files = {path.name for path in package.glob("[!_]*.py")}
    assert set(re.findall(r"^\| `([\w/]+/|\w+\.py)` \|", text, re.M)) == folders | files
