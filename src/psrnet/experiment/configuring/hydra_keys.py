"""The `hydra.*` settings that do nothing in psrnet, and what to type in their place."""

from collections.abc import Iterable, Iterator

_LOGS = "psrnet writes its progress to standard error, and PSRNET_DEBUG=1 shows tracebacks"
#: The first entry that a key begins with counts.
_INSTEAD = {
    "hydra.run.dir": "out= is given too, and names the folder",
    "hydra.sweep.dir": "out= is given too, and names the folder",
    "hydra.sweep.subdir": "each cell's folder is named after its settings, under cells/",
    "hydra.sweeper.params": "psrnet sweep and psrnet tune read it",
    "hydra.sweeper.max_batch_size": "workers= is how many cells run side by side",
    "hydra.sweeper": "psrnet tune searches with Optuna; see its tune.trials, tune.metric and tune.seed",
    "hydra.launcher": "choose a launcher, as in hydra/launcher=submitit_slurm; --cfg hydra lists its keys",
    "hydra.job.chdir": "psrnet stays in your working directory, and writes to out=",
    "hydra.job.env_set": "without a launcher, set the variable in your shell",
    "hydra.job.env_copy": "without a launcher, set the variable in your shell",
    "hydra.job.name": "it names only a launcher's jobs; out= names the folder",
    "hydra.job.config": "each cell's folder is named after its settings, under cells/",
    "hydra.output_subdir": "every run folder has its settings in config.yaml",
    "hydra.callbacks": "callbacks= chooses Lightning's callbacks",
    "hydra.job_logging": _LOGS,
    "hydra.hydra_logging": _LOGS,
    "hydra.verbose": _LOGS,
    "hydra.help": "--help and --cfg job show what there is",
    "hydra.hydra_help": "--help and --cfg hydra show what there is",
}
_ALWAYS_READ = ("hydra.searchpath", "hydra.mode")
_LAUNCHERS_READ = ("hydra.launcher", "hydra.job.name", "hydra.job.env_set", "hydra.job.env_copy")


def idle_hydra_keys(keys: Iterable[str], *, read: Iterable[str], launches: bool) -> Iterator[str]:
    """A warning for each of `keys` that is not among those `read`. Keys with one remedy share a warning."""
    read = (*read, *_ALWAYS_READ, *(_LAUNCHERS_READ if launches else ()))
    told = set()
    for key in keys:
        if not any(is_under(key, each) for each in read) and _entry(key) not in told:
            told.add(_entry(key))
            yield f"{key} does nothing here: {instead_of(key)}"


def instead_of(key: str) -> str:
    return _INSTEAD.get(_entry(key), "--cfg hydra lists Hydra's settings")


def _entry(key: str) -> str:
    return next((each for each in _INSTEAD if is_under(key, each)), key)


def is_under(key: str, section: str) -> bool:
    return f"{key}.".startswith(f"{section}.")
