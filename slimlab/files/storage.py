"""Saving and loading: a ZIP archive of one JSON header and one array of numbers. No pickle."""

import contextlib
import dataclasses
import json
import math
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..core.results import Check, Solution, Verdict
from ..core.slim import SlimTrain, from_blocks
from ..core.support import backend as bk
from ..core.support.backend import Array, Floats
from ..core.support.names import Names, checked_names
from ..core.trains.tensor_train import TT, TTOperator
from ..core.trains.train import Train
from ..markov.results import Run, Wait

FilePath = str | os.PathLike[str]

FORMAT, VERSION = "slimlab", 1
HEADER, NUMBERS = "header.json", "numbers.f64"


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Write beside `path` and then rename, so that a failure leaves the old file whole."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):  # Windows does not delete a file that is read-only
            draft.chmod(0o600)
        draft.unlink(missing_ok=True)


class _Writer:
    def __init__(self) -> None:
        self.arrays: list[Floats] = []
        self._seen: dict[int, tuple[int, Array]] = {}  # holding the array keeps its id unique

    def refer(self, arrays: Sequence[Array]) -> list[int]:
        for array in arrays:
            if id(array) not in self._seen:
                self._seen[id(array)] = len(self.arrays), array
                self.arrays.append(bk.to_numpy(array))
        return [self._seen[id(array)][0] for array in arrays]

    def describe(self, x: Any) -> dict[str, Any]:
        if isinstance(x, SlimTrain):
            blocks = [self.refer(block) for block in (x.S, x.L, x.M)]
            return {"kind": "slim", "blocks": blocks, "cyclic": x.cyclic, **_names_of(x)}
        if isinstance(x, Train):
            return {
                "kind": "tensor" if isinstance(x, TT) else "operator",
                "cores": self.refer(x.cores),
                **({"wave function": True} if x._is_wave_function else {}),
                **_names_of(x),
                **({"noise": x._noise} if x._noise else {}),
                **({"error": x._marginal_error} if x._marginal_error else {}),
                **({} if x._coarser is None else {"twin": self.describe(x._coarser)}),
            }
        if not isinstance(x, Run | Solution | Wait):
            raise TypeError(
                f"x must be a TT, a TTOperator, a Run, a Solution or a Wait, not {type(x).__name__}"
            )
        verdict: dict[str, Any] = {
            "checks": [dataclasses.asdict(check) for check in x.verdict.checks],
            "remarks": x.verdict.remarks,
        }
        if isinstance(x, Wait):
            curve = [] if x.survival is None else self.refer([x.times, x.survival])
            return {"kind": "wait", "mean": x.mean, "curve": curve, **verdict}
        verdict["joint error"] = x.joint_error
        if x.watched is not None:
            verdict["watched"] = self.refer([np.asarray(x.watched), np.asarray(x.watched_error)])
        if isinstance(x, Solution):
            fields = {"residual": x.residual, "history": x.history, "eigenvalue": x.eigenvalue}
            value = {**self.describe(x.value), "wave function": x.value._is_wave_function}
            return {"kind": "solution", "value": value, **verdict, **fields}
        # They follow from the states, but on a long lattice that takes seconds.
        tables = [np.array(list(map(np.concatenate, x._marginals)))] if x._marginals else []
        return {
            "kind": "run",
            "marginals": self.refer(tables),
            "method": x.method,
            "series": self.refer([x.times, x.residuals, x.truncation_errors]),
            "states": [self.describe(state) for state in x.states],
            **verdict,
            "parameters": dict(x.parameters),
        }


def _names_of(x: Train) -> dict[str, Any]:
    names: dict[str, Any] = {"cell names": x._names.cells, "state names": x._names.states}
    names["strip width"] = x._names.width if x._names.width > 1 else None
    return {key: value for key, value in names.items() if value}


def _with_names(x: Train, content: dict[str, Any]) -> Train:
    cells = checked_names("the file", content.get("cell names"), len(x.shape))
    states = tuple(map(str, content.get("state names", ()))) or None
    if states and len(states) != max(x.shape):
        raise ValueError("the names of the states do not match the cells")
    width = content.get("strip width", 1)
    if not isinstance(width, int) or width < 1 or len(x.shape) % width:
        raise ValueError("the width of the strip does not match the cells")
    return x._named(Names(cells, states, width))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"parameters must be numbers, text or lists, not {type(value).__name__}")


def save(
    x: TT | TTOperator | Run | Solution | Wait,
    path: FilePath,
    parameters: Mapping[str, Any] | None = None,
) -> None:
    """Write a train or a result to a file, which `load` reads.

    Parameters
    ----------
    x : TT, TTOperator, Run, Solution or Wait
        What to keep.
    path : str or Path
        Exactly this file is written. An older one stays whole until the new one is complete.
    parameters : dict, optional
        Numbers, text or lists to add to the `parameters` of a run.

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.save(sl.models.ising(5), "energy.slim")
    >>> sl.load("energy.slim").shape
    (2, 2, 2, 2, 2)
    """
    if parameters is not None:
        if not isinstance(x, Run):
            raise TypeError("parameters can be saved with a Run only")
        x = dataclasses.replace(x, parameters={**x.parameters, **parameters})
    writer = _Writer()
    content = writer.describe(x)
    shapes = [array.shape for array in writer.arrays]
    header = {"format": FORMAT, "version": VERSION, "shapes": shapes, "content": content}
    text = json.dumps(header, default=_plain)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(HEADER, text)
        with archive.open(NUMBERS, "w", force_zip64=True) as numbers:
            for array in writer.arrays:
                numbers.write(array.astype("<f8").tobytes())


def load(path: FilePath) -> Any:
    """Read what `save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or Path
        The file.

    Returns
    -------
    TT, TTOperator, Run, Solution or Wait

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.save(sl.TT.from_vectors([[1, 2], [3, 4]]), "x.slim")
    >>> sl.load("x.slim")[1, 1]
    8.0
    """
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a slimlab file")
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, path)
        except _Unreadable as error:
            raise ValueError(str(error)) from None
        except (
            zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError,
            LookupError, TypeError, ValueError, AttributeError,
        ) as error:  # fmt: skip
            raise ValueError(f"{path} is truncated or damaged ({error})") from None


class _Unreadable(Exception):
    """The file may well be whole, but it is not one that this release reads."""


def _read(archive: zipfile.ZipFile, path: FilePath) -> Any:
    header = json.loads(archive.read(HEADER)) if HEADER in archive.namelist() else None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _Unreadable(f"{path} is not a slimlab file")
    if header["version"] != VERSION:
        raise _Unreadable(
            f"{path} has format version {header['version']}, and this slimlab reads up to "
            f"version {VERSION}; upgrade slimlab"
        )
    sizes = [math.prod(shape) for shape in header["shapes"]]
    if archive.getinfo(NUMBERS).file_size != 8 * sum(sizes):
        raise ValueError("the numbers do not match the header")
    numbers = np.frombuffer(archive.read(NUMBERS), "<f8").astype(np.float64)
    pieces = np.split(numbers, np.cumsum(sizes, dtype=int))[:-1]
    arrays = [piece.reshape(shape) for piece, shape in zip(pieces, header["shapes"], strict=True)]
    return _build(header["content"], arrays)


def _build(content: dict[str, Any], arrays: list[Floats]) -> Any:
    def fetch(indices: list[int]) -> list[Floats]:
        return [arrays[index] for index in indices]

    kind = content["kind"]
    if kind == "slim":
        single, left, right = map(fetch, content["blocks"])
        return _with_names(from_blocks(single, left, right, content["cyclic"]), content)
    if kind in ("tensor", "operator"):
        train = (TT if kind == "tensor" else TTOperator)(fetch(content["cores"]))
        train._is_wave_function = bool(content.get("wave function"))
        train._noise = float(content.get("noise", 0))
        train._marginal_error = float(content.get("error", 0))
        train._coarser = _build(content["twin"], arrays) if "twin" in content else None
        return _with_names(train, content)
    checks = tuple(Check(**check) for check in content["checks"])
    verdict = Verdict(checks, tuple(map(str, content.get("remarks", ()))))
    if kind == "wait":
        times, survival = fetch(content["curve"]) or (None, None)
        return Wait(float(content["mean"]), times, survival, verdict)
    watched, watched_error = [a[()] for a in fetch(content.get("watched", []))] or (None, None)
    errors: dict[str, Any] = {"watched": watched, "watched_error": watched_error}
    errors["joint_error"] = content.get("joint error")
    if kind == "solution":
        value, history = _build(content["value"], arrays), tuple(content["history"])
        residual, eigenvalue = content["residual"], content["eigenvalue"]
        # Where a file does not say, only a ground state had an eigenvalue.
        value._is_wave_function = content["value"].get("wave function", eigenvalue is not None)
        return Solution(value, residual, history, verdict, eigenvalue, **errors)
    times, residuals, cut = fetch(content["series"])
    states = [_build(state, arrays) for state in content["states"]]
    method, parameters = content["method"], content["parameters"]
    marginals = [
        _by_cell(row, state.shape)
        for table in fetch(content.get("marginals", []))
        for row, state in zip(table, states, strict=True)
    ]
    return Run(method, times, states, residuals, cut, verdict, parameters, marginals, **errors)


def _by_cell(row: Floats, sizes: Sequence[int]) -> list[Floats]:
    if row.shape != (sum(sizes),):
        raise ValueError("the marginals do not match the states")
    return [row[end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True)]
