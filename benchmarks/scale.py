"""`python -m benchmarks.scale`: time and peak memory of one epoch, at the paper's size and ten times it."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from psrnet.storage import read_json

_SETTINGS = "psr.grid=256 trainer.max_epochs=1 threads=1 data.fs=1000 data.duration_s=170 data.n_days=1"


def main() -> None:
    for n_people in (115, 1150):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "psrnet", "train", *_SETTINGS.split()]
            command += [f"data.n_people={n_people}", f"out={folder}/run"]
            started = time.perf_counter()
            child = subprocess.Popen(
                command, env=os.environ | {"PSRNET_CACHE": folder}, stdout=subprocess.DEVNULL
            )
            usage = os.wait4(child.pid, 0)[2]
            elapsed, metrics = time.perf_counter() - started, read_json(Path(folder, "run", "metrics.json"))
        peak_gb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        times = f"{elapsed:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} s of CPU)"
        print(f"{metrics['n_enrolled']} people × 125 beats: {times}, peak {peak_gb:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
