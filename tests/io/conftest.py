import pytest

from psrnet.datasets.synthetic import Synthetic


@pytest.fixture(scope="session")
def ecg():
    """Eight seconds at 250 Hz in mV, to the microvolt."""
    people = Synthetic(n_people=1, duration_s=8, fs=250)
    return people.read(people.catalog().entries[0]).signal[0].round(3)


@pytest.fixture
def save(tmp_path):
    def write(lines, name="recording.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_text("".join(f"{line}\n" for line in lines), encoding=encoding)
        return path

    return write
