import json
from dataclasses import replace

import numpy as np
import pytest

from psrnet.cli.main import main
from psrnet.ecg.filters import clean
from psrnet.gallery import Gallery


@pytest.fixture
def noisy(takes):
    record = takes[0][1]
    noise = clean(np.random.default_rng(0).normal(size=record.signal.shape), record.fs)
    return replace(record, signal=record.signal + 0.03 * np.ptp(record.signal) * noise / noise.std())


def test_a_noisy_failure_is_too_noisy_to_judge_and_a_clean_one_is_no_match(
    path, takes, noisy, as_file, capsys
):
    gallery = Gallery(path)
    gallery.enroll("ada", takes[0][0])
    assert not gallery.verify("ada", takes[1][0]).too_noisy
    assert not gallery.verify("ada", noisy, far=0.9).too_noisy  # A match stays one.
    assert gallery.identify(noisy, far=1e-6).too_noisy
    command = ["verify", str(path), "ada", as_file(noisy.signal, "noisy.txt"), "--fs", "250", "--far", "1e-6"]
    assert main(command) == 2
    out = capsys.readouterr().out
    assert out.startswith("too noisy to judge") and "record again" in out
    assert main([*command, "--json"]) == 2
    result = json.loads(capsys.readouterr().out)
    assert (result["match"], result["too_noisy"]) == (False, True)


def test_enroll_warns_of_a_noisy_recording_only(path, takes, noisy, as_file, capsys):
    files = as_file(takes[0][0].signal, "calm.txt"), as_file(noisy.signal, "restless.txt")
    assert main(["enroll", str(path), "ada", *files, "--fs", "250"]) == 0
    err = capsys.readouterr().err
    assert "restless.txt: is noisy" in err and "calm.txt: is noisy" not in err
