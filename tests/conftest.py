import os
from pathlib import Path

import pytest

# Tests run side by side, and threads that wait on a shared core are far slower than one.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["PSRNET_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def real_data():
    root = os.environ.get("PSRNET_DATA")
    if not root or not Path(root).is_dir():
        pytest.skip("needs real recordings: set PSRNET_DATA")
    return Path(root)
