import json
import subprocess
import sys

from psrnet.experiment.running.run_folder import RunFolder


def test_a_ddp_sweep_starts_once_and_counts_each_probe_once(tiny, tmp_path):
    settings = [
        "trainer.devices=2",
        "protocol.validation=0.2",
        "callbacks=lr_monitor",
        "trainer.max_epochs=6",
        "psr.delay_ms=24",
        f"out={tmp_path}",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "psrnet", "sweep", *tiny, *settings], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("people to enrol") == 1
    (folder,) = map(RunFolder, (tmp_path / "cells").iterdir())
    metrics, history = folder.metrics(), folder.history()
    probes = json.loads(folder.split_path.read_text())["probes"]
    assert metrics["n_probes"] == len(probes) == 3  # which two processes cannot share evenly
    assert metrics["n_probe_beats"] == sum(probe["n_beats"] for probe in probes)
    assert metrics["val_rank1"] == history[-1]["val_rank1"]
    assert [row["epoch"] for row in history] == [1, 2, 3, 4, 5, 6]
    assert metrics["beat_accuracy"] == history[-1]["beat_accuracy"] > 0.6
