import subprocess
import sys

import pytest

import psrnet


@pytest.mark.parametrize("words", [["--help"], ["sweep", "--help"], ["verify", "--help"]])
def test_help_imports_nothing_heavy(words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "psrnet", *words], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.stdout.startswith("usage: psrnet")
    assert "argparse" in imported
    assert not imported & {"torch", "numpy", "scipy", "hydra"}


def test_every_public_name_exists():
    assert all(getattr(psrnet, name).__name__ == name for name in psrnet.__all__)
