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
from urllib.parse import quote

from . import __version__
from .course.editions import NBGRADER_CONFIG, as_bytes, handout, nbgrader_source, not_yet_run
from .course.notebooks import course_notebooks, read
from .course.pieces.marking import homes
from .files.storage import replacing

DEFAULT_FOLDER = "slimlab-notebooks"
START_PAGE = "00_start.ipynb"
JUPYTER_DEFAULTS = Path(__file__).with_name("course") / "jupyter"
MANIFEST = ".slimlab.json"  # the checksum of each notebook as it was copied
EDITION = "edition"  # a key of the manifest, in folders written by one of these flags:
HANDOUT, NBGRADER = "handout", "nbgrader"
USAGE = f"""\
usage: slimlab [FOLDER] [--copy-only] [JupyterLab flags]
       slimlab NOTEBOOK.ipynb [JupyterLab flags]
       slimlab [FOLDER] --handout | --nbgrader
       slimlab present [NOTEBOOK] [Voila flags]

Copies the course into FOLDER (default: {DEFAULT_FOLDER}) and opens JupyterLab there.
A notebook that you changed is never overwritten; delete it to get a fresh copy.
With --copy-only, nothing is started. Given a notebook, it opens that file, or else
your copy of the course notebook with that name.

--handout writes the course without its solutions (default: slimlab-handout).
--nbgrader writes the build-it notebooks as nbgrader assignments (default: slimlab-nbgrader).

`present` opens the lecture view, without code or exercises. NOTEBOOK is a path, or part of the
name of a course notebook, such as toll. Without one, it opens the whole course."""


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _files(edition: str | None, folder: Path) -> dict[str, bytes]:
    """What a folder of this edition holds, by the path inside it."""
    if edition == NBGRADER:
        files = {
            f"source/{path.stem}/{path.name}": as_bytes(nbgrader_source(read(path)))
            for path in dict.fromkeys(homes().values())
        }
        return files | {"nbgrader_config.py": NBGRADER_CONFIG.encode()}
    form = handout if edition == HANDOUT else not_yet_run
    return {
        path.name: as_bytes(form(read(path))) if path.suffix == ".ipynb" else path.read_bytes()
        for path in course_notebooks()
        # A checkout's own folder is left as it is.
        if not ((folder / path.name).exists() and path.samefile(folder / path.name))
    }


def copy_course(folder: Path, edition: str | None = None) -> list[str]:
    """Add missing notebooks and renew untouched ones. Returns the names of those left alone.

    A folder keeps its edition, so opening a handout does not bring the solutions back.
    """
    try:
        copied = dict(json.loads((folder / MANIFEST).read_text()))
    except OSError, ValueError, TypeError:
        copied = {}
    if edition and edition != copied.get(EDITION) and (copied or any(folder.glob("*.ipynb"))):
        raise SystemExit(f"slimlab: {folder} holds other notebooks; give --{edition} a new folder")
    if edition:
        copied[EDITION] = edition
    folder.mkdir(parents=True, exist_ok=True)
    kept = []
    for name, content in _files(copied.get(EDITION), folder).items():
        target, checksum = folder / name, _checksum(content)
        found = _checksum(target.read_bytes()) if target.exists() else None
        if found not in (None, checksum, copied.get(name)):
            kept.append(name)
            continue
        if found != checksum:
            target.parent.mkdir(parents=True, exist_ok=True)
            with replacing(target) as file:
                file.write(content)
        copied[name] = checksum
    with replacing(folder / MANIFEST) as file:
        file.write(json.dumps(copied, indent=1).encode())
    return kept


def _names_a_notebook(path: Path) -> bool:
    is_a_lesson = path.name in (lesson.stem for lesson in course_notebooks()) and not path.exists()
    return path.suffix.lower() == ".ipynb" or is_a_lesson


def _notebook(path: Path) -> Path:
    """That file, or else the place of the reader's copy of the lesson with its name."""
    if path.is_file():
        return path
    names = [lesson.name for lesson in course_notebooks()]
    if (name := f"{path.stem}.ipynb") not in names:
        raise SystemExit(f"slimlab: {str(path)!r} is neither a file nor one of {', '.join(names)}")
    return Path(DEFAULT_FOLDER if path.parent == Path() else path.parent, name)


def _lab(arguments: list[str]) -> list[str]:
    editions = [name for name in (HANDOUT, NBGRADER) if f"--{name}" in arguments]
    if len(editions) > 1:
        raise SystemExit("slimlab: --handout and --nbgrader need a folder each")
    edition = editions[0] if editions else None
    copy_only = bool(edition) or "--copy-only" in arguments
    own_flags = ["--copy-only", *(f"--{name}" for name in editions)]
    arguments = [argument for argument in arguments if argument not in own_flags]
    named = bool(arguments) and not arguments[0].startswith("-")
    default = f"slimlab-{edition}" if edition else DEFAULT_FOLDER
    folder, page = Path(arguments.pop(0) if named else default).expanduser(), START_PAGE
    if is_notebook := _names_a_notebook(folder):
        if edition:
            raise SystemExit(f"slimlab: --{edition} needs a folder, not the notebook {folder}")
        notebook = _notebook(folder)
        folder, page = notebook.parent, notebook.name
    folder = folder.resolve()
    if copy_only and arguments and not named and not arguments[-1].startswith("-"):
        raise SystemExit(f"slimlab: if {arguments[-1]!r} is the folder, put it before the flags")
    # A notebook that lies elsewhere does not get the whole course put beside it.
    is_elsewhere = is_notebook and (folder / page).is_file() and not (folder / MANIFEST).exists()
    if not is_elsewhere and (kept := copy_course(folder, edition)):
        print(f"slimlab: keeping your version of {', '.join(kept)}", flush=True)
    if edition:
        print(f"slimlab: the {edition} edition is in {folder}")
    if edition == NBGRADER and importlib.util.find_spec("nbgrader") is None:
        print(f"slimlab: to use it, run {sys.executable} -m pip install nbgrader")
    if copy_only:
        raise SystemExit
    page = page if (folder / page).exists() else ""  # nbgrader's folder has no start page
    start = f"--LabApp.default_url=/lab/tree/{quote(page)}"
    # These defaults switch off the question about Jupyter's news, which would cover the panel.
    places = [os.environ.get("JUPYTER_CONFIG_PATH"), str(JUPYTER_DEFAULTS)]
    os.environ["JUPYTER_CONFIG_PATH"] = os.pathsep.join(filter(None, places))
    return ["jupyterlab", f"--ServerApp.root_dir={folder}", start, *arguments]


def _present(arguments: list[str]) -> list[str]:
    if not arguments or arguments[0].startswith("-"):
        arguments = [START_PAGE, *arguments]
    notebook = Path(arguments[0]).expanduser()
    if not notebook.is_file():
        names = [path.name for path in course_notebooks()]
        matches = [name for name in names if arguments[0].lower() in name]
        if len(matches) > 1:
            raise SystemExit(f"slimlab: {arguments[0]!r} could be any of {', '.join(matches)}")
        if not matches:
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
    return ["slimlab.course.lecture", str(notebook.resolve()), *arguments[1:], *token]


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
