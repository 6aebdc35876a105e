"""Students keep their copies of a release's notebooks. The data holds the code cells of those."""

import json

import pytest
from helpers.common import DATA
from helpers.notebooks import finish_small, panels, run_code

RELEASED = {
    f"{path.stem.removeprefix('notebooks_')} {name}": sources
    for path in sorted(DATA.glob("notebooks_*.json"))
    for name, sources in json.loads(path.read_text(encoding="utf-8")).items()
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED)
def test_a_released_notebook_runs_and_its_panels_finish(name):
    # Fewer lanes, for the cell that waits for the toll station's run.
    sources = [code.replace('"lanes d", 20', '"lanes d", 4') for code in RELEASED[name]]
    found = panels(run_code(sources))
    assert found
    for panel in found.values():
        finish_small(panel)
        assert "<table" in panel.table.value and "<summary>" in panel.status.value
        panel.close()
