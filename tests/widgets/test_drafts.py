"""Edited models in a folder: a restart, two kernels, damaged files, and no way to write."""

import os

import pytest

import slimlab as sl
from slimlab.widgets import ModelPanel
from slimlab.widgets.model_editor import IN_LECTURE, Drafts

GIVEN = {"first": "one", "second": "two"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def open_panel(folder):
    models = {title: sl.model_text(title) for title in ("Fisher wave", "epidemic")}
    return ModelPanel(
        lambda system, **values: values,
        lambda figure, result: None,
        models,
        {},
        start_by_cell=True,
        t_end=1,
        drafts=folder,
    )


def test_a_new_panel_opens_where_the_last_one_was_left(tmp_path):
    panel = open_panel(tmp_path / "drafts")
    panel.menu.value = "epidemic"
    assert not (tmp_path / "drafts").exists()
    values = panel.set(cells=3, start=(1, 0, 0), t_end=4, **{"rate recovery": 0.5}).values
    panel.close()
    again = open_panel(tmp_path / "drafts")
    assert again.menu.value == "epidemic" and again.values == values
    again.close()


def test_a_draft_with_a_typo_opens_with_its_refusal(tmp_path):
    (tmp_path / "epidemic.toml").write_text("cells = ")
    panel = open_panel(tmp_path)
    assert panel.editor.value == "cells = " and "slimlab-error" in panel.status.value
    with pytest.raises(ValueError, match="line 1"):
        panel.wait()
    panel._editor.restore()
    assert len(panel.wait().start) == 15
    assert contents(tmp_path) == {"epidemic (edited).toml": b"cells = "}
    panel.close()


def test_a_model_can_be_named(tmp_path):
    panel, gene = open_panel(tmp_path), sl.model_text("gene expression")
    panel.editor.value = gene
    for name, title in [(" my gene ", "my gene"), ("my gene",) * 2, ("epidemic", "epidemic'")]:
        panel._editor.name.value = name
        assert panel.menu.options == ("Fisher wave", "epidemic", title)
        assert panel.menu.value == title and contents(tmp_path) == {f"{title}.toml": gene.encode()}
    panel._editor.name.value = "x" * 300  # too long for a file's name
    assert "No draft could be written" in panel._footer.notice.value
    assert contents(tmp_path) == {"epidemic'.toml": gene.encode()}
    panel.menu.value = "Fisher wave"
    assert panel.editor.value == sl.model_text("Fisher wave")
    panel.close()


def test_a_model_that_is_typed_over_stays_in_the_menu(tmp_path):
    panel, gene = open_panel(tmp_path), sl.model_text("gene expression")
    panel.editor.value = gene
    panel.editor.value = edited = gene.replace("120]", "99]")
    assert edited != gene and list(contents(tmp_path)) == ["Fisher wave.toml"]
    panel.editor.value = sl.model_text("enzyme")
    assert "“Fisher wave (earlier)”" in panel._footer.notice.value
    assert contents(tmp_path)["Fisher wave (earlier).toml"] == edited.encode()
    panel.menu.value = "Fisher wave (earlier)"
    assert panel.editor.value == edited
    panel.close()


def test_the_lecture_view_reads_drafts_and_writes_none(tmp_path, monkeypatch):
    draft = sl.model_text("epidemic").replace("cells = 15", "cells = 7").encode()
    (tmp_path / "epidemic.toml").write_bytes(draft)
    monkeypatch.setenv(IN_LECTURE, "1")
    panel = open_panel(tmp_path)
    assert panel.values["cells"] == 7 and "cells = 4" in panel.set(cells=4).editor.value
    panel._editor.name.value = "another"
    panel._editor.text.value = ""
    assert contents(tmp_path) == {"epidemic.toml": draft}
    panel.close()


def test_the_newest_draft_opens_and_an_unchanged_text_has_none(tmp_path):
    drafts = Drafts(GIVEN, tmp_path)
    drafts.keep("second", "2"), drafts.keep("first", "1")
    os.utime(tmp_path / "first.toml", (1, 1))
    assert Drafts(GIVEN, tmp_path).latest == "second"
    drafts.keep("second", "two")
    assert contents(tmp_path) == {"first.toml": b"1"}


@pytest.mark.parametrize("title", ["../up", "a/b\\c", ".hidden", "100%41", "CO₂: <b>?", "m.toml"])
def test_any_title_stays_in_the_folder_and_comes_back(tmp_path, title):
    drafts = Drafts(GIVEN, tmp_path / "drafts")
    assert drafts.add(title, "a\r\nb") == drafts.keep(title, "∅") == title
    assert Drafts(GIVEN, tmp_path / "drafts").texts == GIVEN | {title: "∅"}
    assert [path.name for path in tmp_path.iterdir()] == ["drafts"]


def test_two_kernels_do_not_overwrite_each_other(tmp_path):
    a, b = Drafts(GIVEN, tmp_path), Drafts(GIVEN, tmp_path)
    assert a.keep("first", "a") == "first"
    assert b.keep("first", "b") == "first (2)" and "changed elsewhere" in b.trouble
    assert a.keep("first", "aa") == "first" and b.keep("first (2)", "bb") == "first (2)"
    b.keep("first", "one")  # would remove the file, were it still the one that b saw
    assert (tmp_path / "first.toml").read_text() == "aa"
    assert (tmp_path / "first (2).toml").read_text() == "bb"


@pytest.mark.parametrize("damage", [b"\xff\xfe\x00", b"#" * 1_000_001], ids=["no text", "huge"])
def test_a_damaged_draft_is_named_and_left_alone(tmp_path, damage):
    (tmp_path / "first.toml").write_bytes(damage)
    drafts = Drafts(GIVEN, tmp_path)
    assert drafts.texts == GIVEN and "first.toml" in drafts.trouble
    assert drafts.keep("first", "new") == "first (2)"
    assert contents(tmp_path) == {"first.toml": damage, "first (2).toml": b"new"}


def test_where_nothing_can_be_written_edits_outlast_a_rerun(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    drafts = Drafts(GIVEN, tmp_path)
    drafts.keep("first", "old")
    monkeypatch.setattr(os, "replace", refuse)  # permissions do not bind every user
    assert drafts.keep("first", "new") == "first" and "Permission denied" in drafts.trouble
    assert contents(tmp_path) == {"first.toml": b"old"}
    rerun = Drafts(GIVEN, tmp_path)
    rerun.inherit(drafts)
    assert rerun.texts["first"] == "new"


def test_a_panel_works_and_warns_if_its_folder_cannot_be_made(tmp_path):
    (tmp_path / "drafts").write_text("a file")
    panel = open_panel(tmp_path / "drafts")
    assert len(panel.set(cells=4).wait().start) == 4
    assert "No draft could be written" in panel._footer.notice.value
    panel.close()
