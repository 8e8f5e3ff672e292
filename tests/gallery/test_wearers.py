import json
from dataclasses import replace

import numpy as np
import pytest

from psrnet.cli.main import main
from psrnet.datasets.synthetic import Synthetic
from psrnet.ecg.prepare import prepare
from psrnet.errors import InputError
from psrnet.gallery import Gallery
from psrnet.gallery.wearers import other_wearers
from psrnet.io.record import Record
from psrnet.report.inspection import inspection_figure

FS = 250


@pytest.fixture(scope="module")
def signals():
    people = Synthetic(2, 1, 1, duration_s=100, fs=FS, seed=1)
    return [people.read(entry).signal[0] for entry in people.catalog().entries]


@pytest.fixture(scope="module")
def joined(signals):
    return Record(np.r_[signals[0][: 63 * FS], signals[1][: 37 * FS]][None], FS)


def test_a_second_wearer_is_no_match_and_no_enrolment(path, signals, joined):
    gallery = Gallery(path)
    for name, signal in zip(("ada", "bob"), signals, strict=True):
        gallery.enroll(name, Record(signal[None, -20 * FS :], FS))
    for name, expected in (("ada", (63, 100)), ("bob", (0, 63))):
        result = gallery.verify(name, joined)
        (stretch,) = result.other_wearers
        assert not result.match and (stretch.start_s, stretch.stop_s) == pytest.approx(expected, abs=10)
    assert gallery.identify(joined).name is None
    assert gallery.verify("ada", replace(joined, signal=signals[0][None, : 70 * FS])).match
    with pytest.raises(InputError, match="someone else from 60 to 100 s"):
        gallery.enroll("cy", joined)


@pytest.mark.parametrize("change", ["noise", "swapped hands", "gap"])
def test_what_is_no_change_of_wearer(signals, change):
    first, rest = np.split(signals[0][: 90 * FS], [50 * FS])
    noise = 0.15 * np.ptp(rest) * np.random.default_rng(0).normal(size=len(rest))
    rest = {"noise": rest + noise, "swapped hands": -rest, "gap": np.nan * rest}[change]
    assert other_wearers(prepare(np.r_[first, rest], fs=FS)) == ()


def test_inspect_gives_and_draws_the_stretch(joined, as_file, capsys):
    assert main(["inspect", as_file(joined.signal, "two.txt"), "--fs", str(FS), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["other_wearers"] == [{"start_s": 60, "stop_s": 100}]
    (shade,) = inspection_figure(prepare(joined), [(60, 100)]).axes[0].patches
    assert shade.get_window_extent().intervalx == pytest.approx(
        shade.axes.transData.transform([(60, 0), (100, 0)])[:, 0]
    )
