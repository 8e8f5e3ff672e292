"""One self-contained HTML page for a run or sweep folder, with its PNG and CSV files beside it."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from psrnet.experiment.sweep_folder import SweepFolder
from psrnet.report import comparison, heatmap, tables
from psrnet.report.results import Group, Run, group_runs, load_runs, portrait_studies
from psrnet.storage import atomic_path, read_json, write_csv, write_text

_MOST_COMPARED = 30


@dataclass(frozen=True)
class Report:
    """`headline` holds the files to open first; `figures` every PNG."""

    headline: list[Path]
    figures: list[Path]


@dataclass(frozen=True)
class _Section:
    title: str
    text: str = ""
    table: tables.Table = field(default_factory=list)
    image: Path | None = None


def write_report(folder: str | Path) -> Report:
    folder = Path(folder)
    runs = load_runs(folder)
    write_csv(folder / "results.csv", _rows(runs))
    groups = group_runs(runs)
    studies = portrait_studies(groups) if SweepFolder(folder).manifest_path.exists() else {}
    sections = list(_failures(runs))
    for number, study in enumerate(studies.values(), 1):
        sections += _study(folder, study, f"-{number}" if number > 1 else "")
    if len(groups) == 1 or len({group.variant for group in groups}) > 1 or not studies:
        sections += _comparison(folder, groups)
    sections += _cohort(runs)

    templates = Environment(loader=PackageLoader("psrnet.report", "."), autoescape=True)
    templates.filters["png"] = lambda path: base64.b64encode(path.read_bytes()).decode()
    page = templates.get_template("page.html").render(title=_describe(runs), sections=sections)
    write_text(folder / "report.html", page)
    headline = [
        folder / "report.html",
        folder / "results.csv",
        *([folder / "heatmap.png"] if studies else []),
    ]
    return Report(headline, [each.image for each in sections if each.image and each.image.parent == folder])


def _rows(runs: Sequence[Run]) -> list[dict[str, object]]:
    """The same columns in the same order, whichever runs have finished."""
    rows = [run.row() for run in runs]
    columns = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    return [columns | row for row in rows]


def _describe(runs: Sequence[Run]) -> str:
    names = [", ".join(dict.fromkeys(run.labels[key] for run in runs)) for key in ("data", "protocol")]
    cohorts = {(run.metrics["n_enrolled"], run.metrics["n_probes"]) for run in runs if run.metrics}
    size = ["{} people, {} probes".format(*cohorts.pop())] if len(cohorts) == 1 else []
    return ", ".join(names + size)


def _failures(runs: Sequence[Run]) -> Iterator[_Section]:
    rows = [
        {"cell": run.folder.path.name, "status": run.status, "cause": run.folder.error or ""}
        for run in runs
        if not run.metrics
    ]
    if rows:
        yield _Section("Cells without a result", "The same sweep command runs them again.", rows)


def _study(folder: Path, groups: Sequence[Group], suffix: str) -> Iterator[_Section]:
    variant, runs = groups[0].variant, [run for group in groups for run in group.runs]
    figure = heatmap.heatmap_figure(groups, f"{variant} on {_describe(runs)}")
    text = "The share of probe beats that the network gives to their owner. No epoch is chosen by its result."
    yield _Section(f"Delay × grid: {variant}", text, image=_save(figure, folder / f"heatmap{suffix}.png"))
    if not any(group.finished for group in groups):
        return
    if (runs[0].labels["data"], runs[0].labels["protocol"]) == ("ptb", "within_record"):
        text = "Percent of beats: ours / theirs. They trained AlexNet on 115 people, whom they do not list."
        yield _Section("Beside Table 2 of Chan et al. (2023)", text, tables.beside_the_paper(groups))
    for title, name, figure in (
        ("Accuracy against delay", "delay", heatmap.delay_figure(groups)),
        ("Learning curves", "learning", heatmap.learning_figure(groups)),
    ):
        yield _Section(title, image=_save(figure, folder / f"{name}{suffix}.png"))
    if (beat := SweepFolder(folder).example_beat()) is not None:
        sheet = _save(heatmap.portrait_sheet(groups, beat), folder / f"portraits{suffix}.png")
        yield _Section("Portraits", "One enrolment beat at every delay and grid.", image=sheet)
    yield _Section("Cells, parameters and training time", table=tables.cell_table(groups))


def _comparison(folder: Path, groups: Sequence[Group]) -> Iterator[_Section]:
    ranked = sorted((group for group in groups if group.finished), key=lambda group: -group.mean("rank1"))
    if not ranked:
        return
    board = tables.leaderboard(ranked)
    write_csv(folder / "leaderboard.csv", board)
    text = (
        "Intervals hold 95% of a bootstrap over people, and ± is the standard deviation over seeds. "
        "p is a paired test of rank-1 over people; above 0.05, a model cannot be told from the first."
    )
    yield _Section("Leaderboard", text, board)
    yield _Section("More metrics", "All in percent.", tables.more_metrics(ranked))
    shown = ranked[:_MOST_COMPARED]
    for title, name, figure in (
        ("Verification and identification", "det_cmc", comparison.det_and_cmc_figure(shown)),
        ("Accuracy against probe length", "probe_length", comparison.probe_length_figure(shown)),
        ("Confusion", "confusion", comparison.confusion_figure(shown)),
    ):
        if figure is not None:
            yield _Section(title, image=_save(figure, folder / f"{name}.png"))
    for group in shown:
        if (picture := group.finished[0].folder.picture_path).exists():
            yield _Section(f"What {group.title} keeps", image=picture)


def _cohort(runs: Sequence[Run]) -> Iterator[_Section]:
    firsts = {(run.labels["data"], run.labels["protocol"]): run for run in reversed(runs) if run.metrics}
    for (data, protocol), run in firsts.items():
        split = read_json(run.folder.split_path)
        count = f"{len(split['excluded'])} recordings were left out. Each run's split.json lists those used."
        yield _Section(f"Cohort: {data}, {protocol}", " · ".join([*split["notes"], count]), split["excluded"])


def _save(figure: Figure, path: Path) -> Path:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=110)
    return path
