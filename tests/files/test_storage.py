import csv
import json
import os
import zipfile

import numpy as np
import pytest
from helpers.common import DATA, exclusion_process, glauber_ring
from numpy.testing import assert_allclose, assert_array_equal

import slimlab as sl

SYSTEM = exclusion_process(3)


def short_run():
    return sl.evolve(SYSTEM.generator(), SYSTEM.point_mass([0] * 3), 0.1, 3, 4, "implicit_euler")


@pytest.mark.parametrize(
    "x",
    [
        SYSTEM.point_mass([0, 1, 0]),
        sl.models.ising(4),
        sl.models.co_oxidation(4).generator(),
        glauber_ring(4, 0.5).generator(),
        sl.ReactionSystem([2, 3], []).generator(),
    ],
    ids=repr,
)
def test_trains_come_back_to_the_bit(x, tmp_path):
    sl.save(x, tmp_path / "x")
    loaded = sl.load(tmp_path / "x")
    assert isinstance(x, type(loaded))  # a generator comes back without its jumps
    assert (repr(loaded), loaded.storage) == (repr(x), x.storage)
    assert_array_equal(loaded.to_dense(), x.to_dense())


def test_runs_and_solutions_come_back_whole(tmp_path):
    run, solution = short_run(), sl.ground_state(sl.models.oscillators(3, 2))
    sl.save(run, tmp_path / "run", parameters={"α": np.float32(0.5)})
    sl.save(solution, tmp_path / "solution")
    loaded = sl.load(tmp_path / "run")
    assert loaded.parameters == {**run.parameters, "α": 0.5}
    assert (loaded.method, loaded.verdict, loaded.parameters["tau"]) == (
        run.method,
        run.verdict,
        0.1,
    )
    for name in ("times", "residuals", "means", "total_probability"):
        assert_allclose(getattr(loaded, name), getattr(run, name), rtol=1e-14)
    loaded = sl.load(tmp_path / "solution")
    assert (loaded.eigenvalue, loaded.history) == (solution.eigenvalue, solution.history)


def test_version_1_files_still_open():
    A = sl.sparse_generator(SYSTEM).toarray()
    assert_array_equal(sl.load(DATA / "version1_operator.slim").to_dense(), A)
    run = sl.load(DATA / "version1_run.slim")
    expected = np.linalg.matrix_power(np.linalg.inv(np.eye(8) - 0.1 * A), 3)[:, 0]
    assert_allclose(run.states[-1].to_dense().ravel(), expected, atol=1e-12)
    assert run.converged and run.parameters["alpha"] == 1 and len(run.residuals) == 3
    solution = sl.load(DATA / "version1_solution.slim")
    assert_allclose(solution.value.to_dense(), sl.exact_stationary(SYSTEM), atol=1e-9)


def test_truncated_damaged_and_foreign_files(tmp_path):
    whole, path = (DATA / "version1_run.slim").read_bytes(), tmp_path / "file"
    flipped = whole[:-300] + bytes([whole[-300] ^ 1]) + whole[-299:]
    for content in [*(whole[:end] for end in range(2, len(whole), 97)), flipped]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            sl.load(path)
    np.savez(tmp_path / "other.npz", x=[1])
    for foreign in (tmp_path / "other.npz", __file__):
        with pytest.raises(ValueError, match="not a slimlab file"):
            sl.load(foreign)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "slimlab", "version": 99}))
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        sl.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    sl.save(sl.models.ising(3), tmp_path / "x")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        sl.save(sl.models.ising(5), tmp_path / "x")
    assert os.listdir(tmp_path) == ["x"] and sl.load(tmp_path / "x").shape == (2, 2, 2)


def test_csv_holds_the_numbers_and_no_formula(tmp_path):
    run, path = short_run(), tmp_path / "table.csv"
    sl.to_csv(run, path, state_names=["=1+1", 'CO₂,";=2'])
    header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
    assert header == ["time", "cell", "mean", "P(=1+1)", "P(CO₂,\";'=2)"]
    assert_allclose(np.array(rows, dtype=float)[:, 2].reshape(4, 3), run.means)
    sl.to_csv(sl.TT.from_vectors([[1, 1], [0, 0, 1]]), path)
    assert path.read_text("utf-8-sig").splitlines()[1:] == [
        "0,0.5,0.5,0.5,0.0",
        "1,2.0,0.0,0.0,1.0",
    ]


def test_csv_of_a_wait_holds_its_survival_curve(tmp_path):
    decay, path = sl.ReactionSystem([2], [sl.Reaction(-1, 0.5)]), tmp_path / "wait.csv"
    wait = sl.first_passage(decay, [1], {0: 0}, times=[0, 1, 4])
    sl.to_csv(wait, path)
    with pytest.raises(ValueError, match="times="):
        sl.to_csv(sl.first_passage(decay, [1], {0: 0}), path)
    with pytest.raises(TypeError, match="state_names"):
        sl.to_csv(wait, path, state_names=["off", "on"])
    header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
    assert header == ["time", "survival"]
    assert_allclose(np.array(rows, dtype=float), [[t, np.exp(-t / 2)] for t in (0, 1, 4)], 1e-4)


def test_the_estimate_the_remarks_and_a_wave_function_are_kept(tmp_path):
    system = sl.models.toll_station(8, 4)
    run = sl.evolve(system.generator(), system.point_mass([3] * 8), 0.5, 2, rank=6)
    sl.save(run, tmp_path / "run")
    loaded = sl.load(tmp_path / "run")
    assert loaded.error == run.error > 0 and loaded.verdict.remarks == run.verdict.remarks != ()
    assert sl.load(DATA / "version1_run.slim").error is None
    sl.save(sl.ground_state(sl.models.oscillators(3, 2)).value, tmp_path / "psi")
    with pytest.warns(UserWarning, match="wave function"):
        sl.means(sl.load(tmp_path / "psi"))


def test_a_read_only_target_leaves_no_draft_under_the_rules_of_windows(tmp_path, monkeypatch):
    def sparing_read_only_files(call):
        def spare(*paths):
            if os.path.exists(paths[-1]) and not os.stat(paths[-1]).st_mode & 0o200:
                raise PermissionError(paths[-1])
            call(*paths)

        return spare

    (target := tmp_path / "kept.slim").write_bytes(b"old")
    target.chmod(0o444)
    with monkeypatch.context() as patch, pytest.raises(PermissionError):
        for name in "replace", "unlink":
            patch.setattr(os, name, sparing_read_only_files(getattr(os, name)))
        sl.save(sl.models.ising(3), target)
    assert list(tmp_path.iterdir()) == [target] and target.read_bytes() == b"old"
