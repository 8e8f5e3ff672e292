import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from psrnet.cli.main import main

_FILES = {"100.hea": b"100 1 360\n", "100.dat": bytes(range(256)) * 1000, "mitdbdir/intro.htm": b"unused"}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        mirror, name = self.server, self.path.split("/", 3)[3]
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if mirror.honours_ranges else 0
        mirror.asked.append((name, start))
        content = mirror.files.get(name)
        if content is None or start >= len(content):
            self.send_error(404 if content is None else 416)
            return
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(content) - start))
        self.end_headers()
        self.wfile.write(content[start:][: mirror.hangs_up_after])

    def log_message(self, *arguments):
        pass


def _listing(files):
    return "".join(
        f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items()
    ).encode()


@pytest.fixture
def mirror(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.files = _FILES | {"SHA256SUMS.txt": _listing(_FILES)}
        server.asked, server.honours_ranges, server.hangs_up_after = [], True, None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def _download(mirror, root, database="mitdb"):
    return main(
        ["download", database, "--root", str(root), "--base-url", f"http://127.0.0.1:{mirror.server_port}"]
    )


def test_only_what_is_needed_and_not_yet_right_is_fetched(mirror, tmp_path, capsys):
    assert _download(mirror, tmp_path) == 0
    assert capsys.readouterr().out == f"{tmp_path}\n"
    assert not (tmp_path / "mitdbdir").exists()
    (tmp_path / "100.hea").write_text("edited")
    mirror.asked.clear()
    assert _download(mirror, tmp_path) == 0
    assert mirror.asked == [("SHA256SUMS.txt", 0), ("100.hea", 0)]
    assert all((tmp_path / name).read_bytes() == _FILES[name] for name in ("100.hea", "100.dat"))


def test_a_broken_download_resumes_where_it_stopped(mirror, tmp_path, capsys):
    mirror.hangs_up_after = 1 << 16
    assert _download(mirror, tmp_path) == 2
    assert "again to resume" in capsys.readouterr().err
    assert not (tmp_path / "100.dat").exists()
    assert _download(mirror, tmp_path) == 0
    assert [start >> 16 for name, start in mirror.asked if name == "100.dat"] == [0, 1, 2, 3]
    assert (tmp_path / "100.dat").read_bytes() == _FILES["100.dat"]


@pytest.mark.parametrize("honours_ranges", [True, False])
@pytest.mark.parametrize("part", [b"wrong", _FILES["100.dat"]], ids=["wrong", "whole"])
def test_any_leftover_part_ends_as_the_right_file(part, honours_ranges, mirror, tmp_path):
    mirror.honours_ranges = honours_ranges
    (tmp_path / ".100.dat.part").write_bytes(part)
    assert _download(mirror, tmp_path) == 0
    assert (tmp_path / "100.dat").read_bytes() == _FILES["100.dat"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("100.dat", b"tampered", "checksum is wrong"),
        ("100.dat", None, "HTTP status 404"),
        ("SHA256SUMS.txt", None, "--base-url"),
        ("SHA256SUMS.txt", b"<html>Sign in</html>", "lists none"),
    ],
)
def test_a_faulty_mirror_leaves_no_bad_file(name, content, cause, mirror, tmp_path, capsys):
    mirror.files[name] = content
    assert _download(mirror, tmp_path) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "100.dat").exists()


def test_a_listing_cannot_lead_out_of_the_folder(mirror, tmp_path, capsys):
    mirror.files["SHA256SUMS.txt"] = _listing({"patient001/../../outside.dat": b"x"})
    assert _download(mirror, tmp_path / "ptbdb", "ptb") == 2
    assert "unsafe path" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
