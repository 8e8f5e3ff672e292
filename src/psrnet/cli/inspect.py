"""`psrnet inspect`: what is read from one recording, and which of its beats are used."""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psrnet.cli.reading import add_reading_arguments, read_file
from psrnet.errors import InputError

if TYPE_CHECKING:
    from psrnet.ecg.recording import Recording
    from psrnet.gallery.results import Stretch

_SHORTEST_WITH_TWO_WEARERS_S = 50.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a text, WFDB, EDF, NumPy, MATLAB or hospital file")
    parser.add_argument(
        "--plot", type=Path, metavar="PNG", help="draw the signal, its beats and their portrait"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object, with every R peak")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.plot and args.plot.suffix.lower() != ".png":
        raise InputError(args.plot, "is not the name of a PNG file; end it in .png")
    record = read_file(args.file, args)

    from psrnet.ecg.noise import left_out_sentence, without_noise
    from psrnet.ecg.prepare import prepare
    from psrnet.ecg.quality import require_ecg

    recording = without_noise(prepare(record))
    others = _other_wearers(recording)
    # Drawn before the verdict, since the picture helps most when a recording is refused.
    if args.plot:
        from psrnet.report.inspection import save_inspection

        save_inspection(recording, args.plot, [astuple(each) for each in others])
    require_ecg(recording)
    more = {"notes": record.notes, "other_wearers": list(map(asdict, others))}
    print(json.dumps(_facts(recording) | more) if args.json else _summary(recording) + _wearer_line(others))
    if args.json and recording.left_out:
        print(f"{recording.source}: {left_out_sentence(recording)}", file=sys.stderr)
    if args.plot:
        print(f"wrote {args.plot}", file=sys.stderr)
    return 0


def _other_wearers(recording: Recording) -> tuple[Stretch, ...]:
    if recording.duration_s < _SHORTEST_WITH_TWO_WEARERS_S:
        return ()  # Without importing torch, which takes seconds.
    from psrnet.gallery.wearers import other_wearers

    return other_wearers(recording)


def _wearer_line(others: tuple[Stretch, ...]) -> str:
    if not others:
        return ""
    from psrnet.gallery.sentences import wearer_sentence

    return f"\nwearer      {wearer_sentence(others)}"


def _facts(recording: Recording) -> dict[str, Any]:
    return {
        "fs": recording.fs,
        "fs_source": recording.rate_source,
        "lead": recording.leads[0],
        "n_samples": recording.n_samples,
        "heart_rate_bpm": recording.heart_rate_bpm,
        "n_beats_kept": recording.n_beats,
        "beats_dropped": _dropped(recording),
        "left_out": recording.left_out,
        "r_peaks": recording.peaks.round().astype(int).tolist(),
    }


def _dropped(recording: Recording) -> dict[str, int]:
    from psrnet.ecg.beats import Verdict

    return {
        verdict.name.lower(): int((recording.verdicts == verdict).sum())
        for verdict in Verdict
        if verdict != Verdict.KEPT
    }


def _summary(recording: Recording) -> str:
    from psrnet.ecg.noise import left_out_sentence

    noise = f"\nnoise       {left_out_sentence(recording)}" if recording.left_out else ""
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in _dropped(recording).items() if count)
    return (
        f"lead        {recording.leads[0]}\n"
        f"signal      {recording.n_samples:,} samples at {recording.fs:g} Hz, {recording.duration_s:,.1f} s\n"
        f"rate from   {recording.rate_source}\n"
        f"heart rate  {recording.heart_rate_bpm:.0f} bpm\n"
        f"beats       {recording.n_beats:,} kept of {len(recording.peaks):,}\n"
        f"dropped     {dropped or 'none'}{noise}"
    )
