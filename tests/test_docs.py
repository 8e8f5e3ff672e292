"""The examples in the docs, run as they are written."""

import json
import re
import shlex
from pathlib import Path

import numpy as np

from psrnet import Model, Synthetic
from psrnet.cli.main import main

DOCS = Path(__file__).parents[1] / "docs"


def test_adding_a_model_and_a_database(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    page = (DOCS / "extending.md").read_text()
    files = re.findall(r"In `([\w/]+\.(?:py|yaml))`[^:]*:\n\n```\w+\n(.*?)```", page, re.DOTALL)
    assert len(files) == 4
    for name, content in files:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content)
    people = Synthetic(n_people=4, records_per_day=1, duration_s=10, drift=0.05)
    Path("recordings").mkdir()
    for entry in people.catalog().entries:
        np.save(f"recordings/{entry.person}_{entry.session}.npy", people.read(entry).signal[0])

    assert main(shlex.split(re.search(r"psrnet (train .*)", page)[1])) == 0
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert (metrics["model"], metrics["data"], metrics["n_probes"]) == ("spectrum", "clinic", 4)
    assert metrics["rank1"] >= 0.75
    assert type(Model.load("run")).__name__ == "Spectrum"


def test_the_python_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (DOCS / "python-api.md").read_text(), re.DOTALL)[1], {})
    assert float(capsys.readouterr().out) > 0.5


def test_every_link_leads_somewhere():
    for page in [*DOCS.glob("*.md"), DOCS.parent / "README.md"]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
