"""The `slimlab` command."""

import hashlib
import importlib.util
import io
import json
import os
import runpy
import sys
from collections.abc import Sequence
from pathlib import Path

from . import __version__
from .support.atomic import replacing

DEFAULT_FOLDER = "slimlab-notebooks"
START_PAGE = "00_start.ipynb"
MANIFEST = ".slimlab.json"  # the checksum of each notebook as it was copied
USAGE = f"""\
usage: slimlab [FOLDER] [--copy-only] [JupyterLab flags]
       slimlab present [NOTEBOOK] [Voila flags]

Copies the course into FOLDER (default: {DEFAULT_FOLDER}) and opens JupyterLab there.
A notebook that you changed is never overwritten; delete it to get a fresh copy.
With --copy-only, nothing is started.

`present` opens the lecture view, without code or exercises. NOTEBOOK is a path, or part of the
name of a course notebook, such as toll. Without one, it opens the whole course."""


def course_notebooks() -> list[Path]:
    package = Path(__file__).parent
    # A wheel has the notebooks inside the package; a checkout has them beside it.
    folder = (
        package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"
    )
    return sorted(folder.glob("*.ipynb"))


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _not_yet_run(source: Path) -> bytes:
    """Stored outputs make a notebook look as if it had been run, and JupyterLab distrust it."""
    if source.suffix != ".ipynb":
        return source.read_bytes()
    notebook = json.loads(source.read_bytes())
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            cell.update(outputs=[], execution_count=None)
    return (json.dumps(notebook, indent=1, ensure_ascii=False) + "\n").encode()


def copy_course(folder: Path) -> list[str]:
    """Add missing notebooks and renew untouched ones. Returns the names of those left alone."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        copied = dict(json.loads((folder / MANIFEST).read_text()))
    except (OSError, ValueError, TypeError):
        copied = {}
    kept = []
    for source in course_notebooks():
        target, content = folder / source.name, _not_yet_run(source)
        if target.exists() and target.samefile(source):
            continue  # the folder is a checkout's own
        checksum = _checksum(content)
        found = _checksum(target.read_bytes()) if target.exists() else None
        if found not in (None, checksum, copied.get(source.name)):
            kept.append(source.name)
            continue
        if found != checksum:
            with replacing(target) as file:
                file.write(content)
        copied[source.name] = checksum
    with replacing(folder / MANIFEST) as file:
        file.write(json.dumps(copied, indent=1).encode())
    return kept


def _lab(arguments: list[str]) -> list[str]:
    copy_only = "--copy-only" in arguments
    arguments = [argument for argument in arguments if argument != "--copy-only"]
    named = bool(arguments) and not arguments[0].startswith("-")
    folder = Path(arguments.pop(0) if named else DEFAULT_FOLDER).expanduser().resolve()
    if copy_only and arguments and not named and not arguments[-1].startswith("-"):
        raise SystemExit(f"slimlab: if {arguments[-1]!r} is the folder, put it before the flags")
    if kept := copy_course(folder):
        print(f"slimlab: keeping your version of {', '.join(kept)}", flush=True)
    if copy_only:
        raise SystemExit
    start = f"--LabApp.default_url=/lab/tree/{START_PAGE}"
    return ["jupyterlab", f"--ServerApp.root_dir={folder}", start, *arguments]


def _present(arguments: list[str]) -> list[str]:
    if not arguments or arguments[0].startswith("-"):
        arguments = [START_PAGE, *arguments]
    notebook = Path(arguments[0]).expanduser()
    if not notebook.is_file():
        names = [path.name for path in course_notebooks()]
        matches = [name for name in names if arguments[0].lower() in name]
        if len(matches) != 1:
            raise SystemExit(
                f"slimlab: {arguments[0]!r} is neither a file nor one of {', '.join(names)}"
            )
        copy_course(Path(DEFAULT_FOLDER))
        notebook = Path(DEFAULT_FOLDER, matches[0])
    if importlib.util.find_spec("voila") is None:
        raise SystemExit(
            f"slimlab: presenting needs Voila; run {sys.executable} -m pip install voila"
        )
    # Voilà asks for no token unless told to, and a panel can write files.
    token = [] if any(flag.startswith("--token") for flag in arguments) else ["--token"]
    return ["slimlab.lecture", str(notebook.resolve()), *arguments[1:], *token]


def main(argv: Sequence[str] | None = None) -> None:
    arguments = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a code page may lack a path's letters
            stream.reconfigure(errors="backslashreplace")
    if {"-h", "--help"} & set(arguments):
        return print(USAGE)
    if arguments == ["--version"]:
        return print(__version__)
    try:
        module, *flags = (
            _present(arguments[1:]) if arguments[:1] == ["present"] else _lab(arguments)
        )
    except OSError as error:
        raise SystemExit(f"slimlab: cannot set up the notebook folder: {error}") from None
    # The matrices are small. Several kernels with a BLAS pool each slow one another down.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    sys.argv = [module, *flags]
    runpy.run_module(module, run_name="__main__")
