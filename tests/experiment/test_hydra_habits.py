import json
import sys

import pytest
import yaml

from psrnet.cli.main import main
from psrnet.experiment.configuring.composer import Composer


@pytest.fixture
def warnings(capsys):
    """What a command says of its settings, without running."""

    def say(command, *words):
        assert main([command, "--show-config", *words]) == 0
        return capsys.readouterr().err

    return say


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["+sede=1"], "nothing reads sede; the nearest setting that is read is seed"),
        (["+optimiser.decay=0.1"], "the nearest setting that is read is optimizer.weight_decay"),
        (["model=cnn1d", "psr.mode=timed"], "nothing reads psr.mode with model=cnn1d"),
        (["+psr.delay=8"], "nothing reads psr.delay; the nearest setting that is read is psr.delay_ms"),
        (["model=encoder", "psr.delay_ms=8"], "nothing reads psr.delay_ms with model=encoder"),
        (["model.grid=16", "psr.grid=64"], "nothing reads psr.grid with model=psr_small"),
        (["+hydra.sweeper.n_trials=5"], "hydra.sweeper.n_trials does nothing here: psrnet tune"),
        (["hydra.job.chdir=true"], "hydra.job.chdir does nothing here"),
        (["hydra/job_logging=stdout"], "standard error"),
        (["+hydra.launcher.partition=gpu"], "choose a launcher"),
        (["hydra.run.dir=a", "out=b"], "out= is given too"),
    ],
)
def test_a_key_that_nothing_reads_is_named(warnings, words, expected):
    said = warnings("train", *words)
    assert expected in said and len(said.splitlines()) == 1


@pytest.mark.parametrize(
    "words",
    [
        ["psr.delay_ms=8", "seed=1", "probe_curve_s=[2]", "data.max_people=4", "hydra.job.chdir=false"],
        ["+width=16", "psr.grid=${width}", "out=${hydra:runtime.cwd}"],
        ["hydra/launcher=submitit_slurm", "hydra.launcher.partition=gpu", "hydra.job.name=mine"],
        ["model=cnn1d", "view=portrait", "psr.mode=timed", "callbacks=[early_stopping,lr_monitor]"],
        ["experiment=heatmap", "+trainer.gradient_clip_val=1"],
    ],
)
def test_keys_that_are_read_pass_in_silence(warnings, words):
    assert warnings("train", *words) == ""


def test_a_key_is_named_with_the_command_or_the_models_that_ignore_it(warnings, tmp_path):
    assert "only psrnet tune reads it" in warnings("train", "tune.trials=2")
    assert warnings("train", "workers=2") == ""  # They prepare its records.
    assert "psr.grid with model=cosine;" in warnings("sweep", "model=cosine,psr_small", "psr.grid=16")
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "mine.yaml").write_text("# @package _global_\ntraner:\n  max_epochs: 2\n")
    assert "is trainer.max_epochs" in warnings("train", "-cd", str(tmp_path), "experiment=mine")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["protocol.folds=5"], "it belongs to protocol=open_set, unseen_subjects"),
        (["psr.gird=5"], "the nearest is psr.grid"),
        (["hydra/sweeper=optuna"], "psrnet tune"),
        (["hydra.sweeper.n_trials=5"], "psrnet tune"),
        (["-m", "model=glob(nothing*)"], "matches no config"),
        (["-m", "hydra/launcher=basic,submitit_local"], "take one"),
        (["--resolve"], "go with --cfg"),
        (["--cfg", "job", "-p", "modle"], "not in the config"),
    ],
)
def test_a_refusal_says_what_to_type(psrnet, words, expected):
    status, errors = psrnet("train", *words)
    assert status == 2 and expected in errors


@pytest.mark.parametrize("words", [["-cn", "mine"], ["--config-path=conf"], ["-sc", "install=bash"]])
def test_a_flag_without_use_says_what_to_type(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["train", *words])
    assert "psrnet does without Hydra's" in capsys.readouterr().err


def test_cfg_prints_the_config(capsys):
    def printed(*words):
        assert main([*words, "psr.grid=64"]) == 0
        return yaml.safe_load(capsys.readouterr().out)

    assert printed("train", "--cfg", "job")["model"]["grid"] == "${psr.grid}"
    assert printed("sweep", "seed=3,4", "-c", "job", "--resolve", "-p", "model")["grid"] == 64
    assert set(printed("train", "--cfg", "hydra")) == {"hydra"}


def test_glob_finds_the_packaged_configs_and_the_users(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "compression_mine.yaml").write_text("_target_: mine.Model\n")
    cells = Composer(["model=glob(compression*,exclude=*paper)"], tmp_path).cells()
    assert [cell.choices["model"] for cell in cells] == ["compression", "compression_mine"]


@pytest.mark.parametrize("multirun", ["-m", "hydra.mode=MULTIRUN"])
def test_multirun_sweeps_into_hydras_folder(psrnet, tmp_path, monkeypatch, multirun):
    monkeypatch.setattr("psrnet.report.page._comparisons", lambda *_: [])
    assert psrnet("train", multirun, "model=cosine", "seed=0,1", f"hydra.sweep.dir={tmp_path}")[0] == 0
    assert len(list(tmp_path.glob("cells/*/metrics.json"))) == 2


def test_train_prints_lines_on_a_terminal_and_json_into_a_pipe(tiny, tmp_path, capsys, monkeypatch):
    command = ["train", *tiny, "model=cosine", f"hydra.run.dir={tmp_path}/${{seed}}"]
    assert main(command) == 0
    metrics = json.loads(capsys.readouterr().out)
    assert metrics == json.loads((tmp_path / "0" / "metrics.json").read_text())
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(command) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "cosine on synthetic, cross_record: 3 people enrolled, 3 probes"
    assert "rank-1" in lines[1] and f"{metrics['rank1']:.1%}" in lines[1]
    assert len(lines) < 8


@pytest.mark.parametrize("command", ["train", "sweep"])
def test_without_slurm_nothing_runs_here(psrnet, tmp_path, monkeypatch, command):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, errors = psrnet(command, "hydra/launcher=submitit_slurm", f"out={tmp_path}")
    assert status == 2 and "no Slurm here" in errors
    assert not list(tmp_path.iterdir())
