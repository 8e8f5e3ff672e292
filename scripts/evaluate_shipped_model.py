"""Print the error rates of docs/model-card.md. A probe without a usable beat is a miss and a false reject."""

import argparse
from pathlib import Path

import numpy as np

from psrnet.calibration.tail import Calibration
from psrnet.datasets.ecgid import ECGID
from psrnet.datasets.heartprint import Heartprint
from psrnet.evaluation.metrics import evaluate
from psrnet.evaluation.protocols import CrossRecord, CrossSession
from psrnet.evaluation.split import Split
from psrnet.evaluation.trials import Trials
from psrnet.gallery.views import polarities
from psrnet.models.base import Model
from psrnet.shipped import SHIPPED_MODEL

FALSE_ACCEPT_RATE = 0.01
COLUMNS = (
    "Enrolled / probes",
    "Rank-1 (95% interval)",
    "EER (95% interval)",
    "False accepts",
    "False rejects",
)


def cells(model: Model, split: Split) -> list[str]:
    scores, owners = (
        model.enroll(split.references).score(split.probes),
        [each.person for each in split.probes],
    )
    metrics = evaluate(scores, model.people, owners)
    genuine = Trials(scores.matrix, model.people, owners).genuine
    # What `verify` asks of a person with one template.
    tries = len(polarities(model.matcher))
    accepted = scores.matrix >= Calibration.from_dict(model.calibration).threshold(FALSE_ACCEPT_RATE, tries)
    with_intervals = [
        f"{metrics[name]:.2%} ({100 * metrics[f'{name}_low']:.1f} to {100 * metrics[f'{name}_high']:.1f})"
        for name in ("rank1", "eer")
    ]
    errors = f"{np.mean(accepted[~genuine]):.2%}", f"{np.mean(~accepted[genuine]):.1%}"
    return [f"{len(model.people)} / {len(owners)}", *with_intervals, *errors]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", type=Path, default=[SHIPPED_MODEL], help="default: the shipped")
    paths = parser.parse_args().models
    splits = {
        "Heartprint, Session-1 to Session-2": CrossSession().split(Heartprint()),
        "Heartprint, Session-1 to Session-3L": CrossSession().split(Heartprint(probe_session="3L")),
        "ECG-ID, first day to later days": CrossSession().split(ECGID()),
        "ECG-ID, first record to second": CrossRecord().split(ECGID()),
    }
    for path in paths:
        model = Model.load(path)
        print(f"\n{path}\n\n| |", " | ".join(COLUMNS), "|\n|---" + "|---" * len(COLUMNS) + "|")
        for label, split in splits.items():
            print(f"| {label} |", " | ".join(cells(model, split)), "|")


if __name__ == "__main__":
    main()
