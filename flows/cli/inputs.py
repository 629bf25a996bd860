"""The commands for inputs: inspect says what they hold, and record collects traffic."""

import json
import logging
import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from contrail_core.base.errors import InputError
from contrail_core.base.urls import without_secrets
from flows.cli import options

_SHOWN_APART = ("path", "kind", "start", "end", "bbox", "notes", "warnings", "problem")


def inspect(
    paths: Annotated[list[str], typer.Argument(metavar="P...", help="Files, stores, folders, globs or URLs.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list, with one entry a file.")] = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Say what each input or store is and covers, what was assumed, and what a run would warn of."""
    from contrail_core.base.ledger import Ledger
    from contrail_core.products.inspection import describe_all

    settings, ledger = options.settings_from(config, assignments), Ledger()
    # Each file's notes are printed with it, so they are not logged as well.
    logging.disable(logging.WARNING)
    try:
        descriptions = list(describe_all(paths, settings, ledger))
    finally:
        logging.disable(logging.NOTSET)
    for warning in ledger.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    descriptions = without_secrets(descriptions)
    print(json.dumps(descriptions, indent=2) if as_json else "\n\n".join(map(_as_text, descriptions)))


def _as_text(description: dict[str, Any]) -> str:
    rows = [("kind", description["kind"])]
    if description["start"]:
        rows.append(("time", f"{description['start']} to {description['end']}"))
    if description["bbox"]:
        rows.append(("bbox", ",".join(f"{edge:.2f}" for edge in description["bbox"]) + " (west, south, east, north)"))
    details = {name: value for name, value in description.items() if name not in _SHOWN_APART}
    rows += [(name, _spell(value)) for name, value in details.items() if value is not False and value not in (None, [])]
    rows += [("warning" if note in description["warnings"] else "note", note) for note in description["notes"]]
    if description["problem"]:
        rows.append(("not usable alone", description["problem"]))
    width = max(len(name) for name, _ in rows)
    return "\n".join([description["path"], *(f"  {name:<{width}}  {text}" for name, text in rows)])


def _spell(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_spell, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def record(
    region: options.Region = None,
    bbox: options.Bbox = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="The folder to fill; by default providers.recording_directory.")
    ] = None,
    hours: Annotated[float | None, typer.Option(metavar="H", help="How long; by default until Ctrl-C.")] = None,
    every: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Between calls; by default as often as the credits allow.")
    ] = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Collect live aircraft positions from OpenSky into a folder, for use as --traffic."""
    from contrail_core.base.geometry.regions import choose_box
    from contrail_core.fetch import recording

    settings = options.settings_from(config, assignments)
    if (box := choose_box(region, bbox)) is None:
        raise InputError("contrail record", "needs to know where to look.", "Give --region or --bbox.")
    folder = Path(out) if out else settings.providers.recording_directory
    if folder is None or "://" in (out or ""):
        raise InputError("contrail record", "needs a local folder to fill.", "Give --out DIR.")
    for option, value in (("--hours", hours), ("--every", every)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} {value:g}", "is no length of time.", "Give a number above zero.")

    count = 0
    try:
        for time, aircraft, credits_left in recording.record(folder, box, settings, (hours or math.inf) * 3600, every):
            count += 1
            balance = "" if credits_left is None else f", {credits_left} credits left"
            print(f"{time:%Y-%m-%d %H:%M:%S}  {aircraft} aircraft{balance}", file=sys.stderr)
    except KeyboardInterrupt:
        pass  # the usual way to end
    print(f"Saved {count} snapshots in {folder}")
