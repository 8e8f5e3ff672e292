"""A run's main figures, in lines for a terminal."""

from collections.abc import Mapping
from typing import Any

_FIGURES = {
    "rank1": "identification accuracy (rank-1)",
    "eer": "equal error rate",
    "beat_accuracy": "accuracy on single beats",
    "beat_eer": "equal error rate of single beats",
    "open_set_detection": "open-set identification rate",
    "open_set_false_alarm": "strangers given a name",
}


def summary(metrics: Mapping[str, Any]) -> str:
    failed = f", {count} of them unusable" if (count := metrics.get("n_failed_to_acquire")) else ""
    lines = [
        "{model} on {data}, {protocol}: {n_enrolled} people enrolled, {n_probes} probes".format_map(metrics)
        + failed
    ]
    for key, name in _FIGURES.items():
        if metrics.get(key) is not None:
            remarks = []
            if metrics.get(f"{key}_low") is not None:
                remarks.append(f"95% interval {metrics[f'{key}_low']:.1%} to {metrics[f'{key}_high']:.1%}")
            if metrics.get(f"val_{key}") is not None:
                remarks.append(f"on validation {metrics[f'val_{key}']:.1%}")
            lines.append(f"  {name:<33}{metrics[key]:7.1%}   {'; '.join(remarks)}".rstrip())
    if metrics["data"] == "synthetic":
        lines.append("These people are synthetic: the results say nothing of real ECG.")
    return "\n".join([*lines, "metrics.json has every figure."])
