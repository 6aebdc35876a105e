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
from slimlab.course.pieces.crashes import NEEDS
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
KEEP = "min(rank, len(s))"
POWER = "np.linalg.matrix_power(short_step, N)"
WAY_BACK = "mirror(gate_pass(back, mirror(p), rank))"
NEW_Q = "np.linalg.qr(x[i].reshape(r * n, r_next))[0].reshape(r, n, -1)"
# The piece, the words of the hint, and the replacements that make the slip.
SLIPS = [
    ("marginal", "middle leg. Reach", 'np.einsum("a,anb,b->n", left, cores[cell], right)', "left @ cores[cell] @ right"),
    ("cell_term", "wrong edge", "axis=0", "axis=1"),
    ("pair_term", "rate 1", "rate * np.outer", "np.outer"),
    ("implicit_euler", "every entry", "np.eye(len(block))", "1"),
    ("implicit_euler", "never use p", "(B, p, guess)", "(B, guess, guess)"),
    ("entry", "one number", "row[0]", "row"),
    ("entry", "Take it out", "row[0]", "float(row.repeat(2))"),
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
    ("orthogonalise", "A `.T` is missing", "Q.T.reshape", "Q.reshape"),
    ("orthogonalise", "changes its argument", "list(cores)", "cores"),
    ("orthogonalise", "reshape with -1", "reshape(-1, n", "reshape(r, n"),
    ("orthogonalise", "have orthonormal columns", "reshape(r, n * r_next)", "reshape(r * n, r_next)", "qr(matrix.T)", "qr(matrix)", "Q.T.reshape(-1, n, r_next)", "Q.reshape(r, n, -1)", "cores[i - 1] @ R.T", "cores[i - 1]", "len(cores) - 1, 0", "len(cores) - 2, 0"),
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
    # Right on tame inputs
    ("tt_svd", "however small", KEEP, "min(rank, np.sum(s > 0.1 * s[0]))"),
    ("tt_svd", "however small", KEEP, "min(rank, np.sum(s > 1e-5 * s[0]))"),
    ("tt_svd", "first `rank`", KEEP, "min(max(rank - 1, 1), len(s))"),
    ("tt_svd", "stay behind", "s[:keep, None]", "np.sqrt(s[:keep, None])", "U[:, :keep]", "(U * np.sqrt(s))[:, :keep]"),
    ("orthogonalise", "lost its size", "return cores", "return [cores[0] / np.linalg.norm(cores[0]), *cores[1:]]"),
    ("orthogonalise", "Core 1,", "len(cores) - 1, 0", "len(cores) - 1, 1"),
    ("round_train", "however small", KEEP, "min(rank, np.sum(s > 1e-5 * s[0]))"),
    ("round_train", "stay behind", SCALED, "Vt[:keep]", "U[:, :keep]", "(U * s)[:, :keep]"),
    ("round_train", "orthogonalise first", "cores = orthogonalise(cores)", "cores = list(cores); orthogonalise(cores)"),
    ("marginal", "Leave the signs", "return np", "return abs(np", "right)  #", "right))  #"),
    ("marginal", "Leave negative", "right)  #", "right).clip(0)  #"),
    ("cell_term", "change = -2", "rate * G.sum(axis=0)", "rate * (G.sum(axis=0) if change > 0 else np.arange(len(rate)) > 0)"),
    ("pair_term", "jumps or their rates are wrong", "k=-change[0]", "k=-np.sign(change[0])"),
    ("pair_term", "jumps or their rates are wrong", "k=-change[1]", "k=-np.sign(change[1])"),
    ("compress", "1e-12 * s[0]", "1e-12", "0.1"),
    ("compress", "1e-12 * s[0]", "1e-12", "0.9"),
    ("compress", "1e-11 of the largest", "1e-12", "1e-8"),
    ("compress", "1e-11 of the largest", "s > 1e-12 * s[0]", "s**2 > 1e-12 * s[0] ** 2"),
    ("compress", "needs 3", "np.count_nonzero(s > 1e-12 * s[0])", "2"),
    ("generator_blocks", "two reactions of cell 1", "in reactions)", "in reactions[:2])"),
    ("generator_blocks", "two reactions of bond 1", "in reactions]", "in reactions[:2]]"),
    ("extend_left", "x twice", "with_B, y)", "with_B, x)"),
    ("extend_right", "come as x, B, y", "->pqs", "->sqp"),
    ("extend_right", "x twice", "with_B, y)", "with_B, x)"),
    ("solve_core", "Solve with it", "np.linalg.solve", "np.dot"),
    ("solve_core", "does not solve", "size, -1),", "size, -1) + 1e-4 * np.eye(target.size),"),
    ("half_sweep", "`.T` too many", "[0].reshape(r, n, -1)", "[0].T.reshape(r, n, -1)"),
    ("implicit_euler", "one half-sweep", "range(2)", "range(1)"),
    ("implicit_euler", "one half-sweep", "range(2)", "range(1 if states else 2)"),
    ("implicit_euler", "one half-sweep", "guess = half_sweep", "new = half_sweep", "p = guess", "p = guess = new"),
    ("implicit_euler", "first guess", "states = []", "states, first = [], guess", "p = guess", "p, guess = guess, first"),
    ("implicit_euler", "one train a step", "range(steps)", "range(3)"),
    ("gate", "one Euler step", "10**6", "1"),
    ("gate", "four digits", "10**6", "100"),
    ("gate", "does not depend on τ", "tau / N", "1 / N"),
    ("gate", "backwards", "+ tau", "- tau"),
    ("gate", "`np.exp` works", POWER, "np.exp(tau * K)"),
    ("gate", "`**` works", POWER, "short_step**N"),
    ("gate", "identity is missing", "np.eye(n * m) + ", ""),
    ("gate", "two cells are swapped", "L[k], M[k]", "M[k], L[k]"),
    ("gate", "as in `compress`", "np.kron", "np.outer"),
    ("gate", "Rows and columns", "G.reshape", "G.T.reshape"),
    ("gate", "sum of all products", "range(len(L))", "range(2)"),
    ("gate", "need (3, 3, 3, 3)", "G.reshape(n, m, n, m)", "G"),
    ("apply_gate", "transposed", '"xyuv', '"uvxy'),
    ("apply_gate", "(to, from, to, from)", '"xyuv', '"xuyv'),
    ("apply_gate", "cells are swapped", "->axyc", "->ayxc"),
    ("apply_gate", "not applied", 'np.einsum("xyuv,auvc->axyc", G, joined)', "joined"),
    ("split_pair", "are lost", SCALED, "Vt[:keep]"),
    ("split_pair", "in both cores", "U[:, :keep]", "(U * s)[:, :keep]"),
    ("split_pair", "`U` alone", SCALED, "Vt[:keep]", "U[:, :keep]", "(U * s)[:, :keep]"),
    ("split_pair", "rescaled", "s[:keep, None]", "s[:keep, None] * np.linalg.norm(s) / np.linalg.norm(s[:keep])"),
    ("split_pair", "no room for", KEEP, "min(rank, np.sum(s > 1e-4 * s[0]))"),
    ("split_pair", "at most 2", KEEP, "len(s)"),
    ("split_pair", "largest first", "[:keep", "[-keep:", ":keep]", "-keep:]"),
    ("split_pair", "to change their order", "U[:, :keep]", "U[:, :keep].T"),
    ("gate_pass", "Begin with `orthogonalise`", "orthogonalise(cores)", "list(cores)"),
    ("gate_pass", "straight after its gate", "(pair, rank)", "(pair, 999)", "return cores", "return round_train(cores, rank)"),
    ("gate_pass", "at most 2", "(pair, rank)", "(pair, 999)"),
    ("gate_pass", "last gate", "enumerate(gates)", "enumerate(gates[:-1])"),
    ("gate_pass", "wrong order", "enumerate(gates)", "reversed([*enumerate(gates)])"),
    ("gate_pass", "Store both", "cores[i], cores[i + 1] =", "left, right ="),
    ("gate_pass", "Gate i acts", "apply_gate(G,", "apply_gate(gates[0],"),
    ("strang_steps", "τ / 2", "tau / 2", "tau"),
    ("strang_steps", "way back is missing", WAY_BACK, "p"),
    ("strang_steps", "order 1", WAY_BACK, "p", "tau / 2", "tau"),
    ("strang_steps", "Both passes", WAY_BACK, "gate_pass(there, p, rank)"),
    ("strang_steps", "swap the two cells", ".transpose(1, 0, 3, 2)", ""),
    ("strang_steps", "swap the two cells", ".transpose(1, 0, 3, 2)", ".T"),
    ("strang_steps", "reverse the list", "reversed(there)", "there"),
    ("strang_steps", "before and after", WAY_BACK, "gate_pass(back, mirror(p), rank)"),
    ("strang_steps", "3 here, but you return 4", "states = []", "states = [p]"),
    ("strang_steps", "at most 2", "p), rank)", "p), 99)"),
    # Exceptions
    ("tt_svd", "`-1` gives the rest", "r * n, -1", "r * n, n"),
    ("tt_svd", "scale the rows", "s[:keep, None]", "s[:keep]"),
    ("tt_svd", "not the loop's r and n", "rest[:, :, None]", "rest.reshape(r, n, 1)"),
    ("tt_svd", "not as many as the values", "U, s, Vt =", "U, Vt ="),
    ("tt_svd", "Check its spelling", "* Vt[", "* V["),
    ("tt_svd", "A whole number", KEEP, "min(rank, matrix.size / n)"),
    ("tt_svd", "must keep the number", "core = U[:, :keep]", "G = core = U[:1, :keep]"),
    ("orthogonalise", "Is a `.T` missing", "qr(matrix.T)", "qr(matrix)"),
    ("round_train", "scale the rows", "s[:keep, None]", "s[:keep]"),
    ("extend_left", "one letter for each leg", "pqs,sjw", "pq,sjw"),
    ("implicit_euler", "not an array", "[-tau * products for products in L]", "-tau * L"),
    ("gate_pass", "do not fit `apply_gate`", "cores[i], cores[i + 1])", "cores[i + 1], cores[i])"),
    ("split_pair", "fewer than `rank`", KEEP, "rank"),
]  # fmt: skip


@pytest.mark.parametrize("slip", SLIPS, ids=lambda slip: f"{slip[0]}: {slip[1]}")
def test_a_typical_slip_is_named(slip):
    name, hint, *changes = slip
    feedback = check(name, version(name, *changes))
    assert not feedback.correct and hint in feedback.text


def test_an_exception_gets_only_the_hint_for_its_own_line():
    last = check("tt_svd", version("tt_svd", "rest[:, :, None]", "rest.reshape(r, n, 1)")).text
    assert "singular values" not in last
    assert "`rest`" not in check("tt_svd", version("tt_svd", KEEP, "rank")).text


def test_each_hint_for_a_line_has_that_line():
    for name, needs in NEEDS.items():
        assert all(f"    {start}" in SOURCES[name] for start in needs), name


OTHER_WAYS = [
    ("entry", "return row[0]", "return row.item()"),
    ("tt_svd", SCALED, "U[..., :keep].T @ matrix", "[*cores, last]", "(*cores, last)"),
    ("orthogonalise", "Q, R = np.linalg.qr(matrix.T)", "Q, s, V = np.linalg.svd(matrix.T, False); R = s[:, None] * V"),
    ("round_train", "min(rank, len(s))", "min(rank, np.sum(s > 1e-14 * s[0]))"),
    ("pair_term", "(-case, row)", "(case, -row)", "np.array(L), np.array(M)", "L[::-1], M[::-1]"),
    ("compress", SCALED, "Vt[:keep]", "U[:, :keep]", "(U * s)[:, :keep]"),
    ("half_sweep", NEW_Q, "np.linalg.svd(x[i].reshape(r * n, -1), False)[0].reshape(r, n, -1)"),
    ("implicit_euler", "L_of_B, M)", "L, [-tau * m for m in M])"),
    ("entry", "core[:, x, :]", "core.take(x, axis=1)", "row @ matrix", 'np.einsum("a,ab", row, matrix)'),
    ("entry", "np.ones(1)", "np.eye(1)", "row[0]", "np.trace(row)"),
    ("tt_svd", "keep = ", "U, Vt = -U, -Vt; keep = "),
    ("tt_svd", KEEP, "min(rank, np.linalg.matrix_rank(matrix))", ", full_matrices=False", ""),
    ("tt_svd", "[*cores, last]", "orthogonalise([*cores, last])"),
    ("tt_svd", "cores = []", "cores, tensor = [], tensor.T", "[*cores, last]", "[core.T for core in [*cores, last][::-1]]"),
    ("orthogonalise", "Q.T.reshape", "-Q.T.reshape", "@ R.T", "@ -R.T"),
    ("orthogonalise", "cores[i - 1] @ R.T", 'np.einsum("anr,kr->ank", cores[i - 1], R)', "list(cores)", "[core.copy() for core in cores]"),
    ("round_train", "return cores", "return orthogonalise(cores)"),
    ("round_train", "orthogonalise(cores)", "orthogonalise([core.T for core in cores[::-1]])", "return cores", "return [core.T for core in cores[::-1]]"),
    ("round_train", KEEP, "min(rank, np.sum(s > 1e-12))", 'np.einsum("ka,anb->knb", carry, cores[i + 1])', "np.tensordot(carry, cores[i + 1], 1)"),
    ("marginal", 'np.einsum("a,anb,b->n", left, cores[cell], right)', "left @ (cores[cell] @ right)"),
    ("marginal", "core.sum(axis=1)", 'np.einsum("anb->ab", core)', "right)  #", "right).tolist()  #"),
    ("slim_cores", "= ending\n", "= -ending\n", "= starting\n", "= -starting\n"),
    ("slim_cores", "return cores", "return [core[::-1, :, :, ::-1] for core in cores]"),
    ("slim_cores", "blocks.transpose(0, 2, 3, 1)", "np.moveaxis(blocks, 1, -1)"),
    ("cell_term", GAIN_AND_LOSS, "G * rate - np.diag((G * rate).sum(axis=0))"),
    ("cell_term", GAIN_AND_LOSS, "(G - np.eye(len(G))) * allowed"),
    ("pair_term", "return np.array(L), np.array(M)", "return compress(np.array(L), np.array(M))"),
    ("pair_term", "range(n)", "range(m)", "np.diag(np.eye(n)[k]), np.diag(allowed[k])", "np.diag(allowed[:, k]), np.diag(np.eye(m)[k])"),
    ("compress", "np.count_nonzero(s > 1e-12 * s[0])", "np.linalg.matrix_rank(K)"),
    ("compress", "s > 1e-12 * s[0]", "s / s.max() >= 1e-12", "s[:keep, None]", "-np.sqrt(s[:keep, None])", "U[:, :keep]", "(-U * np.sqrt(s))[:, :keep]"),
    ("compress", 'np.einsum("kab,kcd->abcd", L, M)', "(L.reshape(len(L), -1).T @ M.reshape(len(M), -1))"),
    ("generator_blocks", "np.concatenate", "np.vstack", "return S, L, M", "return [np.array(S[0]), *S[1:]], tuple(L), tuple(M)"),
    ("generator_blocks", "[pair_term(change, rate)", "[compress(*pair_term(change, rate))", "in reactions]", "in reactions[::-1]]"),
    ("extend_left", 'np.einsum("pivw,piu->uvw", with_B, y)', "np.tensordot(y, with_B, ([0, 1], [0, 1]))"),
    ("extend_left", '"pivw,piu->uvw", with_B, y', '"pqs,piu,qijv,sjw->uvw", left, y, B, x'),
    ("extend_right", 'np.einsum("usqi,piu->pqs", with_B, y)', "extend_left(right, y.T, B.transpose(3, 1, 2, 0), x.T)"),
    ("extend_right", "uvsj", "jsvu"),
    ("solve_core", "np.linalg.solve(", "np.linalg.lstsq(", "target.ravel())", "target.ravel(), rcond=None)[0]"),
    ("solve_core", "np.linalg.solve(local.reshape(target.size, -1), target.ravel())", "np.linalg.tensorsolve(local, target)"),
    ("half_sweep", NEW_Q, f"-{NEW_Q}"),
    ("half_sweep", "orthogonalise(guess)", "orthogonalise(round_train(guess, 99))"),
    ("implicit_euler", "range(2)", "range(3)"),
    ("implicit_euler", "range(2)", "range(2 if states else 8)"),
    ("implicit_euler", "np.eye(len(block)) / len(S)", "np.eye(len(block)) * (block is S[0])"),
    ("gate", POWER, "expm(tau * K)", "    n, m, N", "    from scipy.linalg import expm\n    n, m, N"),
    ("gate", "10**6", "2**17", "sum(np.kron(L[k], M[k]) for k in range(len(L)))", 'np.einsum("kab,kcd->acbd", L, M).reshape(n * m, -1)'),
    ("gate", POWER, "sum(np.linalg.matrix_power(tau * K, k) / np.prod(np.arange(1.0, k + 1)) for k in range(20))"),
    ("apply_gate", '"xyuv,auvc->axyc", G, joined', '"xyuv,aub,bvc->axyc", G, left, right'),
    ("apply_gate", 'np.einsum("xyuv,auvc->axyc", G, joined)', "np.tensordot(G, joined, ([2, 3], [1, 2])).transpose(2, 0, 1, 3)"),
    ("split_pair", "return left, right", "return [-left, -right]"),
    ("split_pair", SCALED, "U[:, :keep].T @ matrix", KEEP, "min(rank, np.sum(s > 1e-12 * s[0]))"),
    ("split_pair", "return left, right", "return tt_svd(pair.reshape(r * n, -1), rank)[0].reshape(r, n, -1), right"),
    ("gate_pass", "return cores", "return orthogonalise(cores)"),
    ("gate_pass", "enumerate(gates)", "zip(range(len(cores) - 1), gates)", "cores[i], cores[i + 1] =", "cores[i : i + 2] ="),
    ("strang_steps", "p = gate_pass(there, p, rank)", "pass", WAY_BACK, f"gate_pass(there, {WAY_BACK}, rank)"),
    ("strang_steps", "[G.transpose(1, 0, 3, 2) for G in reversed(there)]", "[gate(m, l, tau / 2) for l, m in zip(L[::-1], M[::-1])]"),
]  # fmt: skip


def test_every_piece_is_tried_with_several_slips_and_several_right_ways():
    for cases, least in (SLIPS, 3), (OTHER_WAYS, 2):
        assert [name for name in PIECES if [case[0] for case in cases].count(name) < least] == []


@pytest.mark.parametrize("way", OTHER_WAYS, ids=lambda way: way[0])
def test_another_right_way_passes(way):
    feedback = check(way[0], version(*way))
    assert feedback.correct, feedback.text


def test_a_check_writes_nothing_to_stderr(capsys):
    noisy = version("entry", "return", "import sys; print('careful', file=sys.stderr); return")
    assert check("entry", noisy).correct
    printed = capsys.readouterr()
    assert "careful" in printed.out and not printed.err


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


@pytest.mark.slow
def test_the_solutions_follow_the_papers_toll_station():
    data, blocks = reference("toll_even"), toll_blocks(20, 10, 5.0)
    assert len(blocks[1][0]) == 28
    found = euler(blocks, [5] * 20, 5, data["times"][0] / 10, 10)
    assert total_variation([p / p.sum() for p in found], data["marginals"][0]) < 0.03


@pytest.mark.parametrize("n", [2, 3])
def test_the_toll_operator_needs_one_channel_less_than_its_slim_cores_have(n):
    A = sl.sparse_generator(sl.models.toll_station(4, n, 5.0, "even")).toarray()
    halves = A.reshape([n * n] * 4).transpose(0, 2, 1, 3).reshape(n**4, -1)
    slim_rank = len(solutions()["slim_cores"](*toll_blocks(4, n, 5.0))[2])
    assert (np.linalg.matrix_rank(halves), slim_rank) == (3 * n - 1, 3 * n)


def test_splitting_approaches_the_exact_solution_with_order_two():
    S, L, M = toll_blocks(4, 3, 2.0)
    one = np.eye(3)
    for bond, left, right in [*((i, S[i], one) for i in range(3)), (2, one, S[3])]:
        L[bond], M[bond] = np.array([*L[bond], left]), np.array([*M[bond], right])
    start = [np.eye(3)[cars].reshape(1, 3, 1) for cars in (2, 2, 0, 0)]
    exact = sl.exact_evolution(sl.models.toll_station(4, 3, 2.0, "even"), [2, 2, 0, 0], [1])[0]
    runs = [solutions()["strang_steps"](L, M, start, 1 / count, count, 9) for count in (10, 20)]
    errors = [np.abs(sl.TT(states[-1]).to_dense() - exact).sum() for states in runs]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05) and errors[1] < 0.005


def test_the_figures_in_the_answer_on_the_closed_road():
    notebook = run_code(cells(homes()["gate"], "code"))

    def totals(rank, tau=0.25):
        result = notebook["own_road"](12, tau, rank)
        return result["totals"][-1], result["yours"][-1].sum(), result["road"].ok

    assert totals(1)[1:] == (pytest.approx(4.6, abs=0.05), False)
    assert totals(2)[0] == pytest.approx(0.87, abs=0.005) and totals(2, tau=0.1)[0] < 0.87
    assert totals(8) == pytest.approx((1, 4.2, True), rel=1e-3)
    ours = notebook["run"].states[-1]
    assert (ours.sum(), sl.means(ours).sum()) == pytest.approx((1, 4.2)) and max(ours.ranks) == 2
    notebook["panel"].close()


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


@pytest.mark.slow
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
