"""The functions that the student builds: their solutions, their checks, and the workbench."""

# ruff: noqa: E501  (one slip a line)

import linecache
import re

import numpy as np
import pytest
from helpers.common import dense_marginals, reference, total_variation
from helpers.notebooks import cells, run_code
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import identity
from scipy.sparse.linalg import spsolve

import slimlab as sl
from slimlab import plots
from slimlab.course.editions import as_bytes
from slimlab.course.notebooks import CHECK, read, solutions_in, text_of
from slimlab.course.pieces.marking import PIECES, homes, solutions
from slimlab.widgets import Workbench, check

SOURCES = {name: solutions_in(read(path))[name] for name, path in homes().items()}
SKELETONS = {
    call[1]: code[: call.start()]
    for path in set(homes().values())
    for code in cells(path, "code")
    if (call := CHECK.search(code))
}


def version(name, *changes):
    """The solution with these replacements, in a notebook whose other pieces are blank."""
    source, namespace = SOURCES[name], run_code(["import numpy as np", *SKELETONS.values()])
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in source
        source = source.replace(old, new)
    linecache.cache["<cell>"] = (0, None, source.splitlines(), "<cell>")  # as IPython does
    exec(compile(source, "<cell>", "exec"), namespace)
    return namespace[name]


@pytest.mark.parametrize("name", PIECES)
def test_a_piece_has_its_diagram_and_a_skeleton_that_its_solution_fills(name):
    assert f'plots.diagram("{name}")' in cells(homes()[name], "code")
    assert plots.diagram(name).description
    lines = iter(SOURCES[name].splitlines())
    for line in SKELETONS[name].strip().splitlines():
        if not line.strip().startswith(('"""', "#")):
            pattern = re.escape(line).replace(re.escape("..."), ".+")
            assert any(re.fullmatch(pattern, solved) for solved in lines), line
    assert check(name, version(name)).correct
    blank = check(name, run_code(["import numpy as np", SKELETONS[name]])[name])
    assert not blank.correct and f"({SKELETONS[name].count('...')} to go)" in blank.text


SCALED = "s[:keep, None] * Vt[:keep]"
GAIN_AND_LOSS = "G @ np.diag(allowed) - np.diag(allowed)"
NEW_Q = "np.linalg.qr(x[i].reshape(r * n, r_next))[0].reshape(r, n, -1)"
# The piece, the words of the hint, and the replacements that make the slip.
SLIPS = [
    ("marginal", "middle leg. Reach", 'np.einsum("a,anb,b->n", left, cores[cell], right)', "left @ cores[cell] @ right"),
    ("cell_term", "wrong edge", "axis=0", "axis=1"),
    ("pair_term", "rate 1", "rate * np.outer", "np.outer"),
    ("implicit_euler", "every entry", "np.eye(len(block))", "1"),
    ("implicit_euler", "never use p", "(B, p, guess)", "(B, guess, guess)"),
    ("entry", "one number", "row[0]", "row"),
    ("entry", "Take it out", "row[0]", "float(row)"),
    ("entry", "one number", "row @ matrix", "row * matrix"),
    ("entry", "count from 0", ":, x, :", ":, x - 1, :"),
    ("entry", "middle leg", ":, x, :", "x"),
    ("entry", "`row = matrix @ row`", "row @ matrix", "matrix @ row"),
    ("entry", "returns nothing", "return row", "row"),
    ("tt_svd", "singular values get lost", SCALED, "Vt[:keep]"),
    ("tt_svd", "stay behind", SCALED, "Vt[:keep]", "U[:, :keep]", "(U * s)[:, :keep]"),
    ("tt_svd", "legs are swapped", "U[:, :keep].reshape(r, n, keep)", "U[:, :keep].reshape(n, r, keep).swapaxes(0, 1)"),
    ("tt_svd", "at most 1", "min(rank, len(s))", "len(s)"),
    ("tt_svd", "fewer than `rank`", "min(rank, len(s))", "rank"),
    ("tt_svd", "largest first", "[:keep", "[-keep:", ":keep]", "-keep:]"),
    ("tt_svd", "(r, n, r')", "rest[:, :, None]", "rest"),
    ("orthogonalise", "`R.T`, not `R`", "@ R.T", "@ R"),
    ("orthogonalise", "tensor has changed", " @ R.T", ""),
    ("orthogonalise", "transpose `Q` back", "Q.T.reshape", "Q.reshape"),
    ("orthogonalise", "changes its argument", "list(cores)", "cores"),
    ("orthogonalise", "reshape with -1", "reshape(-1, n", "reshape(r, n"),
    ("orthogonalise", "wrong side", "reshape(r, n * r_next)", "reshape(r * n, r_next)", "qr(matrix.T)", "qr(matrix)", "Q.T.reshape(-1, n, r_next)", "Q.reshape(r, n, -1)", "cores[i - 1] @ R.T", "cores[i - 1]", "len(cores) - 1, 0", "len(cores) - 2, 0"),
    ("round_train", "orthogonalise first", "orthogonalise(cores)", "list(cores)"),
    ("round_train", "singular values get lost", SCALED, "Vt[:keep]"),
    ("round_train", "`cores[i + 1]` is (4, 3, 4)", 'np.einsum("ka,anb->knb", carry, cores[i + 1])', "carry @ cores[i + 1]"),
    ("round_train", "first leg", 'np.einsum("ka,anb->knb", carry, cores[i + 1])', "carry @ cores[i + 1]"),
    ("marginal", "do not average", "sum(axis=1)", "mean(axis=1)"),
    ("marginal", "Do not divide", "right)  # (n,)", "right) / (left @ cores[cell].sum(1) @ right)"),
    ("marginal", "from the end", "reversed(cores[cell + 1 :])", "cores[cell + 1 :]"),
    ("slim_cores", "Rows and columns are swapped", "(0, 2, 3, 1)", "(0, 3, 2, 1)"),
    ("slim_cores", "(r, row, column, r')", ".transpose(0, 2, 3, 1)", ""),
    ("slim_cores", "two-cell terms are missing", "= ending\n", "= 0\n"),
    ("slim_cores", "one-cell terms are missing", "[-1, 0] = S[i]", "[-1, 0] = 0"),
    ("slim_cores", "No term gets through", "cores[0][-1:]", "cores[0][:1]"),
    ("slim_cores", "I in two corners", "[-1, -1] = np.eye(n)", "[-1, -1] = 0"),
    ("slim_cores", "down a column", "blocks[1:-1, 0]", "blocks[0, 1:-1]"),
    ("cell_term", "wrong way", "k=-change", "k=change"),
    ("cell_term", "blocked jump", "rate * G.sum(axis=0)", "rate"),
    ("cell_term", "same rate", "axis=0", "axis=1"),
    ("cell_term", "loss is missing", " - np.diag(allowed)", ""),
    ("cell_term", "but the rows do", GAIN_AND_LOSS, f"({GAIN_AND_LOSS}).T"),
    ("cell_term", "read after the jump", "G @ np.diag(allowed)", "np.diag(allowed) @ G"),
    ("cell_term", "`@`, not `*`", "G @ np.diag", "G * np.diag"),
    ("cell_term", "diagonal alone", "- np.diag(allowed)", "- allowed"),
    ("pair_term", "minus sign", "(-case, row)", "(-case, -row)"),
    ("pair_term", "wrong way", "k=-change", "k=change"),
    ("pair_term", "blocked jump", " * np.outer(G_left.sum(axis=0), G_right.sum(axis=0))", ""),
    ("pair_term", "read after the jump", "G_left @ case, G_right @ row", "case @ G_left, row @ G_right"),
    ("pair_term", "different numbers of states", "np.eye(m,", "np.eye(n,"),
    ("compress", "both legs of the left cell", "->abcd", "->acbd"),
    ("compress", "transpose `U`", ".T.reshape", ".reshape"),
    ("compress", "exactly one of L and M", SCALED, "Vt[:keep]"),
    ("compress", "Drop the singular values", "1e-12 * s[0]", "0"),
    ("compress", "not with a fixed number", "1e-12 * s[0]", "1e-12"),
    ("generator_blocks", "Compress once", "compress(all_L, all_M)", "all_L, all_M"),
    ("generator_blocks", "cross terms", "np.concatenate", "sum"),
    ("generator_blocks", "first reaction of cell 0", "in reactions)", "in reactions[:1])"),
    ("extend_left", "row and column legs are swapped", "qijv->", "qjiv->"),
    ("extend_left", "come as x, B, y", "->uvw", "->wvu"),
    ("extend_left", "wrong side", "sjw->", "wjs->", "qijv->", "vijq->", "piu->", "uip->"),
    ("extend_right", "row and column legs are swapped", "qijv->", "qjiv->"),
    ("extend_right", "wrong side", "sjw->", "wjs->", "qijv->", "vijq->", "piu->", "uip->"),
    ("solve_core", "is transposed", "->piusjw", "->sjwpiu"),
    ("solve_core", "all row legs first", "->piusjw", "->psijuw"),
    ("solve_core", "(r, n, r')", "g.reshape(target.shape)", "g"),
    ("half_sweep", "not left-orthonormal", NEW_Q, "x[i]"),
    ("half_sweep", "wrong side", NEW_Q, "np.linalg.qr(x[i].reshape(r, -1).T)[0].T.reshape(-1, n, r_next)"),
    ("half_sweep", "lost its size", "if i < d - 1", "if True"),
    ("half_sweep", "x above and b below", "x[i], eye[i], b[i]", "b[i], eye[i], x[i]"),
    ("half_sweep", "x above and below", "x[i], B[i], x[i]", "x[i], B[i], guess[i]"),
    ("half_sweep", "`eye` between", "eye[i]", "B[i]"),
    ("half_sweep", "from i + 1 on", "x[i + 1], B[i + 1], x[i + 1]", "x[i], B[i], x[i]"),
    ("half_sweep", "orthogonalise", "orthogonalise(guess)", "list(guess)"),
    ("implicit_euler", "backwards", "- tau", "+ tau", "-tau", "tau"),
    ("implicit_euler", "only I / d", " / len(S)", ""),
    ("implicit_euler", "factor -τ too", "-tau * products", "products"),
    ("implicit_euler", "τ²", "L_of_B, M)", "L_of_B, [-tau * m for m in M])"),
    ("implicit_euler", "a step of its own", "half_sweep(B, p, guess)", "p = half_sweep(B, p, guess)"),
    ("implicit_euler", "ranks of the guess", "(B, p, guess)", "(B, p, p)"),
    ("implicit_euler", "from the first p", "p = guess", "pass", "append(p)", "append(guess)"),
]  # fmt: skip


@pytest.mark.parametrize("slip", SLIPS, ids=lambda slip: f"{slip[0]}: {slip[1]}")
def test_a_typical_slip_is_named(slip):
    name, hint, *changes = slip
    feedback = check(name, version(name, *changes))
    assert not feedback.correct and hint in feedback.text


OTHER_WAYS = [
    ("entry", "return row[0]", "return row.item()"),
    ("tt_svd", SCALED, "U[..., :keep].T @ matrix", "[*cores, last]", "(*cores, last)"),
    ("orthogonalise", "Q, R = np.linalg.qr(matrix.T)", "Q, s, V = np.linalg.svd(matrix.T, False); R = s[:, None] * V"),
    ("round_train", "min(rank, len(s))", "min(rank, np.sum(s > 1e-14 * s[0]))"),
    ("pair_term", "(-case, row)", "(case, -row)", "np.array(L), np.array(M)", "L[::-1], M[::-1]"),
    ("compress", SCALED, "Vt[:keep]", "U[:, :keep]", "(U * s)[:, :keep]"),
    ("half_sweep", NEW_Q, "np.linalg.svd(x[i].reshape(r * n, -1), False)[0].reshape(r, n, -1)"),
    ("implicit_euler", "range(2)", "range(1)", "L_of_B, M)", "L, [-tau * m for m in M])"),
]  # fmt: skip


@pytest.mark.parametrize("way", OTHER_WAYS, ids=lambda way: way[0])
def test_another_right_way_passes(way):
    assert check(way[0], version(*way)).correct


@pytest.mark.parametrize("name", PIECES)
def test_whatever_is_handed_in_gets_a_sentence(name):
    results = [0, "<b>", [], [[1], [1, 2]], (1, 2), (1, 2, 3), np.full((3, 3), np.nan), {}, ...]
    for answer in [None, 3, len, lambda: 0, *(lambda *_, r=r: r for r in results)]:
        feedback = check(name, answer)
        assert not feedback.correct and "<b><b>" not in feedback._repr_html_()
    assert "stands in" in check(name, getattr(Workbench({}), name)).text


def test_the_full_tensor_is_refused():
    def marginal(cores, cell):
        full = cores[0]
        for core in cores[1:]:
            full = np.tensordot(full, core, 1)
        return np.moveaxis(full, cell + 1, 0).reshape(full.shape[cell + 1], -1).sum(axis=1)

    assert "do not form the full tensor" in check("marginal", marginal).text


def toll_blocks(d, n, change_rate):
    (cell,) = (c for c in cells(homes()["half_sweep"], "code") if "def toll_reactions" in c)
    assert cell in cells(homes()["compress"], "code")
    reactions = run_code(["import numpy as np", cell])["toll_reactions"](d, n, change_rate)
    return solutions()["generator_blocks"](*reactions)


def euler(blocks, start, rank, tau, steps):
    n, random = len(blocks[0][0]), np.random.default_rng(0)
    ranks = [1, *[rank] * (len(start) - 1), 1]
    guess = [random.random((ranks[i], n, ranks[i + 1])) for i in range(len(start))]
    p = [np.eye(n)[cars].reshape(1, n, 1) for cars in start]
    last = solutions()["implicit_euler"](*blocks, p, guess, tau, steps)[-1]
    return [solutions()["marginal"](last, lane) for lane in range(len(start))]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(2, 4), st.integers(2, 3), st.floats(0, 9), st.floats(0.01, 2))
def test_the_solutions_together_take_exact_euler_steps(d, n, change_rate, tau):
    system = sl.models.toll_station(d, n, change_rate, "even")
    step = (identity(n**d) - tau * sl.sparse_generator(system)).tocsc()
    exact = spsolve(step, spsolve(step, system.point_mass([1] * d).to_dense().ravel()))
    found = euler(toll_blocks(d, n, change_rate), [1] * d, 9, tau, 2)
    assert total_variation(found, dense_marginals(exact.reshape([n] * d))) < 1e-10


def test_the_solutions_follow_the_papers_toll_station():
    data, blocks = reference("toll_even"), toll_blocks(20, 10, 5.0)
    assert len(blocks[1][0]) == 28
    found = euler(blocks, [5] * 20, 5, data["times"][0] / 10, 10)
    assert total_variation([p / p.sum() for p in found], data["marginals"][0]) < 0.03


def hand_in(folder, name, sources):
    """Save the notebook of this piece, with these cells added."""
    notebook = read(homes()[name])
    notebook["cells"] += [{"cell_type": "code", "source": source} for source in sources]
    folder.mkdir(exist_ok=True)
    (folder / homes()[name].name).write_bytes(as_bytes(notebook))


def whose(workbench):
    return dict(line.split(" | ")[::2] for line in repr(workbench).splitlines()[2:])


def test_the_workbench_runs_what_passes_and_follows_changes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    calls = []
    namespace = run_code(["import numpy as np", *SKELETONS.values()]) | {"calls": calls}
    my, train = Workbench(namespace), [np.ones((1, 2, 2)), np.ones((2, 2, 1))]
    exec(SOURCES["round_train"], namespace)  # it calls a piece that was skipped
    assert my.round_train(train, 1)[0].shape == (1, 2, 1) and "1 of 20" in my.summary
    noisy = SOURCES["orthogonalise"].replace("return", "print(1); calls.append(1); return")
    exec(noisy, namespace)
    assert whose(my)["orthogonalise"] == "yours" and not capsys.readouterr().out
    calls.clear()
    my.round_train(train, 1)
    assert calls == [1]
    exec(noisy.replace("@ R.T", "@ R"), namespace)
    assert "fails" in whose(my)["orthogonalise"] and "unfinished" in whose(my)["entry"]
    with pytest.raises(AttributeError, match="there are entry"):
        my.entries  # noqa: B018


def test_the_workbench_reads_saved_notebooks_without_running_them(tmp_path, monkeypatch):
    here = tmp_path / homes()["half_sweep"].stem
    here.mkdir()
    monkeypatch.chdir(here)
    my = Workbench({})
    helpers = "%time 1\nfrom numpy.linalg import svd\nCUT = 1e-12\nopen('ran', 'w')"
    compress = SOURCES["compress"].replace("np.linalg.svd", "svd").replace("1e-12", "CUT * ONE")
    compress = f"ONE = np.exp(0)\n{compress}"
    hand_in(here, "compress", ["def broken(:", "import no_such_module", helpers, compress])
    hand_in(tmp_path / homes()["entry"].stem, "entry", [SOURCES["entry"]])  # as under nbgrader
    (here / homes()["half_sweep"].name).write_text("damaged")
    assert [name for name, state in whose(my).items() if state == "yours"] == ["entry", "compress"]
    assert not (here / "ran").exists()


def test_the_students_own_code_runs_the_last_panel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("entry", "compress"):
        hand_in(tmp_path, name, solutions_in(read(homes()[name])).values())
    last = read(homes()["half_sweep"])
    code = [text_of(cell) for cell in last["cells"] if cell["cell_type"] == "code"]
    panel = run_code([*code, *solutions_in(last).values()])["panel"]
    result = panel.wait()
    lines = int(re.search(r"15 of 20 \((\d+) lines.*all of 1b, 2b and 5b", result.note)[1])
    assert 100 < lines < 150 and result.queues.ok and result.total.ok
    assert not panel.set(rank=2).wait().total.ok
    panel.close()
