"""The report of a run or sweep folder: one HTML page, with its figures and tables as files beside it."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from psrnet.experiment.launching.sweep_folder import SweepFolder
from psrnet.experiment.searching.record import SearchFolder
from psrnet.report import comparison, curves, heatmap, tables
from psrnet.report.noise import noise_sections
from psrnet.report.portraits import CAPTIONS, portrait_mode, portrait_sheet
from psrnet.report.provenance import Provenance
from psrnet.report.results import (
    Group,
    Run,
    axis_values,
    describe_cohort,
    group_runs,
    load_runs,
    portrait_studies,
    repeats,
)
from psrnet.report.saliency import covering_sentence, read_saliency, saliency_figure
from psrnet.report.search import search_sections
from psrnet.report.sections import Section, figure_section, table_section, write_page
from psrnet.report.style import paper_style
from psrnet.storage import read_json, write_csv

_log = logging.getLogger(__name__)
_MOST_COMPARED = 30
SYNTHETIC_WARNING = "These people are synthetic. The results say nothing of real ECG."
_CURVES = (
    "The mean of the runs. Where some stopped early, each longer one goes on as a thin line. "
    "The probes' curve is only recorded: it decides nothing."
)
_MARGINALS = (
    "Each delay is averaged over the grids, and each grid over the delays. A * is as in the heatmap. p is a "
    "paired test of rank-1 over people, against the best row; above 0.05, other people might reverse them."
)


@dataclass(frozen=True)
class Report:
    """`headline` holds the files to open first; `figures` every PNG."""

    headline: list[Path]
    figures: list[Path]


def write_report(folder: str | Path) -> Report:
    folder = Path(folder)
    if SearchFolder(folder).manifest_path.exists():
        return _search_report(SearchFolder(folder))
    runs = load_runs(folder)
    write_csv(folder / "results.csv", _rows(runs))
    groups = group_runs(runs)
    studies = portrait_studies(groups) if SweepFolder(folder).manifest_path.exists() else {}
    sections = list(_failures(runs))
    with paper_style():
        sections += noise_sections(folder, runs)
        for number, study in enumerate(studies.values(), 1):
            sections += _study(folder, study, f"-{number}" if number > 1 else "")
        if len(groups) == 1 or len({group.variant for group in groups}) > 1 or not studies:
            ranked = sorted((each for each in groups if each.finished), key=lambda each: -each.mean("rank1"))
            if ranked:
                sections += [*_rankings(folder, ranked), *_comparisons(folder, ranked, not studies)]
        sections += _saliency(folder, runs)
    provenance = Provenance(run.folder for run in runs)
    sections += [*_cohort(runs), provenance.section()]
    for warning in provenance.warnings:
        _log.warning(warning)

    synthetic = [SYNTHETIC_WARNING] if any(run.labels["data"] == "synthetic" for run in runs) else []
    page = write_page(
        folder, describe_cohort(runs), sections, provenance.commands, synthetic + provenance.warnings
    )
    headline = [page, folder / "results.csv", *([folder / "heatmap.png"] if studies else [])]
    figures = [each.image for each in sections if each.image and each.image.parent == folder]
    return Report(headline, figures)


def _search_report(folder: SearchFolder) -> Report:
    record = folder.read()
    provenance = Provenance([*map(folder.run_folder, record.trials), folder.best])
    with paper_style():
        sections = [*search_sections(folder, record), provenance.section()]
    warnings = [SYNTHETIC_WARNING] * (record.labels["data"] == "synthetic") + provenance.warnings
    title = "a search on {data}, {protocol}".format_map(record.labels)
    page = write_page(folder.path, title, sections, provenance.commands, warnings)
    headline = [page, folder.trials_path, *([folder.best.path] if folder.best.finished else [])]
    return Report(headline, [each.image for each in sections if each.image])


def _rows(runs: Sequence[Run]) -> list[dict[str, object]]:
    """The same columns in the same order, whichever runs have finished."""
    rows = [run.row() for run in runs]
    columns = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    return [columns | row for row in rows]


def _failures(runs: Sequence[Run]) -> Iterator[Section]:
    rows = [
        {"cell": run.folder.path.name, "status": run.status, "cause": run.folder.error or ""}
        for run in runs
        if not run.metrics
    ]
    if rows:
        yield Section("Cells without a result", "The same sweep command runs them again.", rows)


def _study(folder: Path, groups: Sequence[Group], suffix: str) -> Iterator[Section]:
    """One model by delay and grid."""

    def path(name: str, kind: str = "png") -> Path:
        return folder / f"{name}{suffix}.{kind}"

    runs = [run for group in groups for run in group.runs]
    variant = " ".join([groups[0].variant, *runs[0].swapped_parts])
    title, metrics = f"{variant} on {describe_cohort(runs)}", heatmap.heatmap_metrics(groups)
    text = "Identification accuracy on the probes. No epoch is chosen by its result on them."
    figure = heatmap.heatmap_figure(groups, metrics, title)
    yield figure_section(f"Delay × grid: {variant}", text, figure, path("heatmap"))
    if not any(group.finished for group in groups):
        return
    table = tables.heatmap_table(groups, metrics)
    yield table_section("The best cells", _best_cells(groups, metrics), table, path("heatmap", "tex"))
    if table := tables.marginal_table(groups, metrics):
        text = f"{_MARGINALS} {_spread(groups)}"
        yield table_section("Delay and grid, each by itself", text, table, path("marginals", "tex"))
    if len(windows := [metric for metric in metrics if metric in heatmap.WINDOW_TITLES]) > 1:
        for metric in windows:
            figure = heatmap.heatmap_figure(groups, {metric: metrics[metric]}, title)
            name = metric.replace("beat_accuracy", "heatmap")
            yield figure_section(metrics[metric].capitalize(), "", figure, path(name))
    if validation := heatmap.validation_metrics(groups):
        text = "Choose a cell by this heatmap, and report its accuracy on the probes."
        figure = heatmap.heatmap_figure(groups, validation, title)
        yield figure_section("Delay × grid on validation data", text, figure, path("heatmap_validation"))
    if (runs[0].labels["data"], runs[0].labels["protocol"]) == ("ptb", "within_record"):
        text = "Percent of beats: ours / theirs. They trained AlexNet on 115 people, whom they do not list."
        table = tables.beside_the_paper(groups)
        yield table_section("Beside Table 2 of Chan et al. (2023)", text, table, path("beside_paper", "tex"))
    yield figure_section("Accuracy against delay", "", heatmap.delay_figure(groups, title), path("delay"))
    if by_grid := curves.learning_figure(groups, "grid", title):
        yield figure_section("Learning curves at each grid", _CURVES, by_grid, path("learning"))
        if axis_values(groups, "grid")[1:] and (
            by_delay := curves.learning_figure(groups, "delay_ms", title)
        ):
            yield figure_section("Learning curves at each delay", "", by_delay, path("learning_by_delay"))
    if (beat := SweepFolder(folder).example_beat()) is not None:
        text = CAPTIONS[portrait_mode(groups)]
        yield figure_section("Portraits", text, portrait_sheet(groups, beat), path("portraits"))
    yield table_section(
        "Cells, after training", _spread(groups), tables.cell_table(groups), path("cells", "tex")
    )


def _best_cells(groups: Sequence[Group], metrics: dict[str, str]) -> str:
    if not (over := repeats(groups)):
        return "With one run a cell, chance cannot be told from an effect. Add seed=0,1,2 to the command."
    sentences = []
    for metric, title in metrics.items():
        best, *level = (
            f"{each.delay_ms} ms at grid {each.grid}" for each in heatmap.level_with_best(groups, metric)
        )
        others = (
            f"These cannot be told from it: {', '.join(level)}." if level else "Every other cell is lower."
        )
        sentences.append(f"{title.capitalize()}: the best is {best}. {others}")
    test = "a paired t-test" if over.endswith("folds") else "Welch's t-test"
    caveat = "" if over.endswith("folds") else " Seeds share their probes, so it speaks of these people only."
    method = f"Those cells have a *, by {test} at 5% over {over}, not corrected for the number of cells."
    return " ".join([*sentences, method + caveat, _spread(groups)])


def _spread(groups: Sequence[Group]) -> str:
    over = repeats(groups)
    averaged = " Each fold counts once, with the mean of its seeds." if over.endswith("folds") else ""
    return f"± is the standard deviation over {over}.{averaged}" if over else ""


def _rankings(folder: Path, ranked: Sequence[Group]) -> Iterator[Section]:
    board, costs, folds = tables.leaderboard(ranked), tables.cost_table(ranked), tables.fold_table(ranked)
    write_csv(folder / "leaderboard.csv", [row | cost for row, cost in zip(board, costs, strict=True)])
    text = (
        f"Rank-1 is the identification accuracy on whole probes. {_spread(ranked)} Intervals hold 95% of a "
        f"bootstrap over people{'; that of the EER is for one fold' if folds else ''}. p is a paired test of "
        "rank-1 over people, for models on the same probes; above 0.05, one cannot be told from the first."
    )
    yield table_section("Leaderboard", text, board, folder / "leaderboard.tex")
    for title, text, table, name in (
        ("Validation", "Choose among these by this table.", tables.validation_table(ranked), "validation"),
        ("Folds", "Rank-1 in percent. Each fold has other probes.", folds, "folds"),
        ("More metrics", "In percent. FMR is the false match rate.", tables.more_metrics(ranked), "metrics"),
        ("Size and time", "", costs, "costs"),
    ):
        if table:
            yield table_section(title, text, table, folder / f"{name}.tex")


def _comparisons(folder: Path, ranked: Sequence[Group], with_curves: bool) -> Iterator[Section]:
    title, shown = describe_cohort([run for group in ranked for run in group.runs]), ranked[:_MOST_COMPARED]
    if networks := curves.compared_networks(shown):
        figure = curves.networks_figure(networks, title + networks[0].portrait)
        yield figure_section("Networks on the same portraits", _CURVES, figure, folder / "networks.png")
        text = "The paper's numbers are for 115 people and 75 epochs on a Titan RTX."
        table = tables.networks_table(networks)
        yield table_section("Beside Figure 7 of Chan et al. (2023)", text, table, folder / "networks.tex")
    for key in dict.fromkeys(key for group in ranked for key in group.runs[0].extras):
        if against := comparison.setting_figure(ranked, key, title):
            name = re.sub(r"\W", "_", key)
            yield figure_section(f"Accuracy against {key}", "", against, folder / f"against_{name}.png")
    first = "Of each model's first seed and fold."
    for heading, text, name, drawn in (
        ("Training", _CURVES, "training", curves.training_figure(shown, title) if with_curves else None),
        ("Verification and identification", first, "det_cmc", comparison.det_and_cmc_figure(shown, title)),
        ("Accuracy against probe length", "", "probe_length", comparison.probe_length_figure(shown, title)),
        ("Confusion", first, "confusion", comparison.confusion_figure(shown, title)),
    ):
        if drawn is not None:
            yield figure_section(heading, text, drawn, folder / f"{name}.png")
    for group in shown:
        if (picture := group.finished[0].folder.picture_path).exists():
            yield Section(f"What {group.title} keeps", image=picture)


def _saliency(folder: Path, runs: Sequence[Run]) -> Iterator[Section]:
    explained = [run for run in runs if run.metrics and run.folder.saliency_path.exists()]
    if run := max(explained, key=lambda each: each.metrics.get("beat_accuracy", 0), default=None):
        found = read_saliency(run.folder.saliency_path)
        title = "{model} at {delay_ms} ms, grid {grid}".format_map(run.labels)
        figure = saliency_figure(found, f"{title}: a probe beat of {found.person}")
        text = f"Integrated gradients, in the run that identified most beats. {covering_sentence(found)}"
        yield figure_section("What the network looked at", text, figure, folder / "saliency.png")


def _cohort(runs: Sequence[Run]) -> Iterator[Section]:
    firsts = {(run.labels["data"], run.labels["protocol"]): run for run in reversed(runs) if run.metrics}
    for (data, protocol), run in firsts.items():
        split = read_json(run.folder.split_path)
        count = f"Recordings left out: {len(split['excluded'])}. Each run's split.json lists those used."
        yield Section(f"Cohort: {data}, {protocol}", " · ".join([*split["notes"], count]), split["excluded"])
