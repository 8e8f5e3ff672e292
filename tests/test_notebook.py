from pathlib import Path

import nbformat
from nbclient import NotebookClient


def test_the_notebook_runs_to_a_heatmap(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[1] / "notebooks" / "from_beat_to_heatmap.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    last = [cell for cell in notebook.cells if cell.cell_type == "code"][-1]
    assert any("image/png" in output.get("data", {}) for output in last.outputs)
