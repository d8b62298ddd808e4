import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
SHOWN = {
    "first_analysis": "toward “other ages”",
    "diagnostics_and_comparison": "elpd_diff",
    "forecast": "energy_no_change",
    "night_of_returns": "majority",
    "phases": "The turn at",
    "seasons": "A season recurs",
}
each_notebook = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)


@each_notebook
def test_a_notebook_is_stored_clean(path):
    assert not any(cell.get("outputs") for cell in nbformat.read(path, as_version=4).cells)


@pytest.mark.long
@each_notebook
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)  # figures then appear inline
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=1")  # these fits are larger
    NotebookClient(notebook, timeout=900).execute(cwd=str(tmp_path))

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert SHOWN[path.stem] in str(outputs)
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3
