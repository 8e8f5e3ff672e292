import json
import struct

from wandb.proto.wandb_internal_pb2 import Record

_BLOCK, _FILE_HEADER, _CHUNK_HEADER, _ENDS_A_RECORD = 32768, 7, 7, (1, 4)


def records(path):
    """W&B's offline log is a LevelDB-style log of protocol buffers."""
    content, place, message = path.read_bytes(), _FILE_HEADER, b""
    while place < len(content):
        if (left := -place % _BLOCK) and left < _CHUNK_HEADER:
            place += left
            continue
        _, size, kind = struct.unpack_from("<IHB", content, place)
        place += _CHUNK_HEADER + size
        message += content[place - size : place]
        if kind in _ENDS_A_RECORD:
            yield Record.FromString(message)
            message = b""


def test_offline_wandb_gets_a_closed_run_for_each_cell_and_the_heatmap(psrnet, tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for name in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path / name))
    out = tmp_path / "study"
    cells = ["model.learning_rate=0.001,1e30", "psr.delay_ms=8,24", "trainer.max_epochs=3"]
    assert psrnet("sweep", "logger=wandb", *cells, f"out={out}")[0] == 2

    exits = {}
    for log in out.rglob("*.wandb"):
        found = list(records(log))
        run = next(each.run for each in found if each.HasField("run"))
        config = {item.key: json.loads(item.value_json) for item in run.config.update}
        keys = [item.key or item.nested_key[0] for each in found for item in each.history.item]
        assert run.run_group == "study"
        (code,) = [each.exit.exit_code for each in found if each.HasField("exit")]
        if run.display_name == "report":
            assert "heatmap" in keys
        else:
            exits[config["model"]["learning_rate"], config["psr"]["delay_ms"]] = code
            assert code or keys.count("beat_accuracy") == 3
    assert exits == {(0.001, 8): 0, (0.001, 24): 0, (1e30, 8): 1, (1e30, 24): 1}
    assert list(out.rglob("media/images/heatmap*.png"))
