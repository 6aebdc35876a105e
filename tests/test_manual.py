import math
import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers.common import ROOT

import slimlab as sl

README, MANUAL = ROOT / "README.md", sorted((ROOT / "docs").glob("*.md"))


def run_examples(page):
    """In the current folder, where a TOML example becomes model.toml. Returns their variables."""
    text, namespace = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(python|toml)\n(.*?)```", text, re.S):
        if language == "toml":
            Path("model.toml").write_text(code, encoding="utf-8")
        elif "import torch" not in code or find_spec("torch"):  # it is an extra
            exec(code, namespace)
    return namespace


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


def test_the_readme_prints_the_exact_probability_of_a_full_road(capsys):
    steady = run_examples(README)["steady"]
    exact, text = 32 / math.comb(62, 31), README.read_text(encoding="utf-8")
    assert steady.converged and abs(steady.watched / exact - 1) < 0.02
    printed = format(exact, re.search(r"steady\.watched:(\S+)}", text)[1])
    assert capsys.readouterr().out.startswith(f"{printed}\n")
    assert f"# {printed}" in text and f"{exact * 1e17:.3f} × 10⁻¹⁷" in text


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_names_files_of_the_core_that_exist():
    paths = re.findall(r"`([\w/]+\.py)`", README.read_text(encoding="utf-8"))
    assert paths and [path for path in paths if not (ROOT / "slimlab/core" / path).exists()] == []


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
