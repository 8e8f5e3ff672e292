"""China Physiological Signal Challenge 2018: a struct `ECG` whose `data` are the twelve leads in order."""

from pathlib import Path

import numpy as np

from psrnet.io.leads import TWELVE_LEADS


def plain_variables(path: Path, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray] | None:
    if {"ECG.data", "ECG.sex", "ECG.age"} != set(arrays) - {""} or len(arrays["ECG.data"]) != 12:
        return None
    return {"data": arrays["ECG.data"], "leads": np.array(TWELVE_LEADS)}
