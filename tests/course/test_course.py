import contextlib
import re
import subprocess
import sys

import nbformat
import pytest
from helpers.common import ROOT
from helpers.notebooks import LESSONS, NOTEBOOKS, cells, extremes, finish_small, panels, run_code
from matplotlib.backends.backend_agg import FigureCanvasAgg


@pytest.fixture(scope="module", params=LESSONS, ids=lambda path: path.stem)
def notebook(request):
    namespace = run_code(cells(request.param, "code"))
    yield request.param, namespace
    for panel in panels(namespace).values():
        panel.close()


def test_the_solutions_pass_their_checks(notebook):
    path, namespace = notebook
    solutions = re.findall(
        r"<details>.*?```python\n(.*?)```", "".join(cells(path, "markdown")), re.S
    )
    assert len(solutions) >= 2
    for solution in solutions:
        *work, last = solution.splitlines()
        variables = dict(namespace)
        exec("\n".join(work), variables)
        assert eval(last, variables).correct, solution


@pytest.mark.slow
def test_every_extreme_gives_a_picture(notebook):
    """Each control at either end, then all at once. A long run is stopped after a moment."""
    for panel in panels(notebook[1]).values():
        defaults, ends = (
            panel.values,
            {k: extremes(w) for k, w in (panel.controls | panel.views).items()},
        )
        cases = [{name: end} for name in ends for end in ends[name] if end != defaults[name]]
        for case in [*cases, *({name: ends[name][side] for name in ends} for side in (0, -1))]:
            panel.set(**defaults | case)
            assert vars(panel.result), case
            with contextlib.suppress(TimeoutError):
                panel.wait(timeout=0.25)
            panel.stop()
            panel.wait()
            assert "<table" in panel.table.value and "slimlab-error" not in panel.status.value, case
        panel.set(**defaults).stop()


@pytest.mark.slow
def test_nothing_is_clipped_or_covered_at_any_width(notebook):
    for panel in panels(notebook[1]).values():
        finish_small(panel)
        for width in (330, 640, 1300):
            room = {"width": width, "height": 500, "font": 14, "density": 1, "paper": [255] * 3}
            panel._picture_area.screen.room = room
            panel.wait()
            figure = panel._picture_area.shown.picture.figure
            renderer = FigureCanvasAgg(figure).get_renderer()
            boxes = [axes.get_tightbbox(renderer).padded(-2) for axes in figure.axes]
            for axes, box in zip(figure.axes, boxes, strict=True):
                case = (width, axes.get_title())
                assert figure.bbox.count_contains(box.corners()) == 4, case
                assert box.count_overlaps(boxes) == 1, case
                if key := axes.get_legend():
                    parts = axes.bbox, axes.title.get_window_extent(renderer)
                    assert not key.get_window_extent(renderer).count_overlaps(parts), case


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_notebooks_show_on_github(path):
    stored = nbformat.read(path, as_version=4)
    nbformat.validate(stored)
    outputs = [
        output.get("data", {}) for cell in stored.cells for output in cell.get("outputs", [])
    ]
    assert any("image/png" in data and data["text/plain"] == "<live panel>" for data in outputs)
    assert not any("widget" in kind for data in outputs for kind in data)
    assert "widgets" not in stored.metadata and path.stat().st_size < 500_000
    captions = [
        data["text/html"] for data in outputs if "slimlab-still" in data.get("text/html", "")
    ]
    assert captions and all("saved picture" in html and "<table" in html for html in captions)


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_ends_with_three_lines_of_recap_and_further_reading(path):
    ending = "\n".join(cells(path, "markdown", "no-lecture")).split("## Recap")[1]
    recap, reading = (part.count("\n- ") for part in ending.split("## Further reading"))
    assert recap == 3 and reading >= 1


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_links_lead_to_notebooks(path):
    links = re.findall(r"\]\((\w+\.ipynb)\)", "".join(cells(path, "markdown")))
    assert links and all((path.parent / link).exists() for link in links)


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_prediction_is_followed_by_its_panel_and_its_folded_answer(path):
    stored = nbformat.read(path, as_version=4).cells
    for index, cell in enumerate(stored):
        assert ("**Predict" in cell.source) == ("prediction" in cell.metadata.get("tags", ()))
        if "**Predict" in cell.source:
            panel, answer = stored[index + 1 : index + 3]
            assert re.search(r"Panel\(|explore\(", panel.source)
            assert answer.metadata.tags == ["answer"]
            assert "moves=" in panel.source
            assert re.fullmatch(r"<details><summary>.{80,}</details>", answer.source, re.S)


@pytest.mark.slow
@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_the_lecture_stands_without_the_cells_that_it_leaves_out(path):
    shown = "\n".join(cells(path, "markdown", "no-lecture"))
    assert not re.search(r"[Ee]xercise|Run All|Shift\+Enter|(next|this|'s) cell\b|`panel", shown)
    for panel in panels(run_code(cells(path, "code", "no-lecture"))).values():
        assert vars(panel.result)
        panel.close()


def test_no_cell_waits_for_a_panel(notebook):
    path, _ = notebook
    assert not re.search(r"\.wait\(|\.result\.", "".join(cells(path, "code")))


def test_the_verdict_on_a_truncation_agrees_with_its_error():
    panel = run_code(cells(ROOT / "notebooks/01_tensor_trains.ipynb", "code"))["panel"]
    assert panel.set(kind="random").wait().errors[2] > 0.9
    assert "Do not trust the train" in panel.status.value and "higher “rank”" in panel.status.value
    assert panel.set(kind="sin(sum)").wait().errors[2] < 1e-12 and "✓ The" in panel.status.value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("energy(d, J, mu * h)\n", "energy(d, 0, mu * h)\n", "Cell outputs differ"),
        ("    p = boltzmann(H, T)\n", "    p = 1 / 0\n", "ZeroDivisionError"),
    ],
    ids=["a wrong key number", "a panel that raises"],
)
def test_nbval_fails_on_a_broken_notebook(old, new, complaint, tmp_path):
    broken = nbformat.read(ROOT / "notebooks/03_ising.ipynb", as_version=4)
    (cell,) = (cell for cell in broken.cells if old in cell.source)
    cell.source = cell.source.replace(old, new)
    (panel,) = (k for k, cell in enumerate(broken.cells) if "Panel(" in cell.source)
    broken.cells = broken.cells[: panel + 1]  # no later cell can give it away
    nbformat.write(broken, tmp_path / "broken.ipynb")
    (tmp_path / "conftest.py").write_bytes((ROOT / "notebooks/conftest.py").read_bytes())
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "broken.ipynb"]
    outcome = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert outcome.returncode == 1 and complaint in outcome.stdout
