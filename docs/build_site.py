"""Build the course, the manual and the API reference as a site: python docs/build_site.py [FOLDER]

It needs the extra `site`. No notebook is run, nothing is fetched, and any warning is an error.
"""

import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

ROOT = Path(__file__).resolve().parent.parent
MODULES = ("slimlab", "slimlab.models", "slimlab.widgets", "slimlab.plots")


def contents(caption: str, pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```\n"])


def is_empty(output: dict) -> bool:
    return "data" in output and not any("".join(part).strip() for part in output["data"].values())


def for_reading(path: Path) -> str:
    """A notebook from its title on: what stands before that says how to run it."""
    notebook = json.loads(path.read_bytes())
    cells = notebook["cells"]
    for cell in cells:
        if "outputs" in cell:  # a panel's widget leaves an empty one
            cell["outputs"] = [output for output in cell["outputs"] if not is_empty(output)]
    title = next(k for k, cell in enumerate(cells) if "".join(cell["source"]).startswith("# "))
    return json.dumps(notebook | {"cells": cells[title:]})


def gather(folder: Path) -> None:
    """The pages keep their places in the repository, so that their links hold."""
    shutil.copytree(ROOT / "docs", folder / "docs", ignore=shutil.ignore_patterns("site", "*.py"))
    shutil.copy(ROOT / "LICENSE", folder)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {}
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        pages[f"notebooks/{path.name}"] = for_reading(path)
    course = contents("Course", list(pages))
    manual = contents("Manual", re.findall(r"^\| \[.*?\]\((docs/.*?)\)", readme, re.M))
    for module in MODULES:
        lines = [module, "=" * len(module), "", f".. automodule:: {module}", "   :members:"]
        pages[f"api/{module}.rst"] = "\n".join([*lines, "   :inherited-members: BaseException\n"])
    reference = contents("API reference", [f"api/{module}" for module in MODULES])
    pages["index.md"] = readme + course + manual + reference
    for name, text in pages.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


def build(target: Path) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        pages, built = Path(scratch, "pages"), Path(scratch, "built")
        gather(pages)
        flags = ["--fail-on-warning", "--quiet", "--conf-dir", str(ROOT / "docs/site")]
        failed = build_main([*flags, "--doctree-dir", f"{scratch}/trees", str(pages), str(built)])
        if not failed:
            shutil.copytree(built, target, dirs_exist_ok=True)
            print(f"Open {target / 'index.html'}")
        return failed


if __name__ == "__main__":
    sys.exit(build(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "build/site"))
