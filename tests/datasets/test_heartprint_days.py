import pytest

from psrnet import PsrnetError
from psrnet.datasets.heartprint import Heartprint


def test_two_later_sessions_follow_the_first_in_order_of_time(tmp_path):
    for session in ("1", "2", "3R", "3L"):
        (tmp_path / f"Session-{session}/001").mkdir(parents=True)
        (tmp_path / f"Session-{session}/001/a.txt").write_text(session)
    entries = Heartprint(tmp_path, probe_session=["3L", 2]).catalog().entries
    assert [entry.session for entry in entries] == ["Session-1", "Session-2", "Session-3L"]
    with pytest.raises(PsrnetError, match="must be"):
        Heartprint(tmp_path, probe_session=["3R", "3L"])
