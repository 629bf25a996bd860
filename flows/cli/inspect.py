"""`contrail inspect`."""

import json
import logging
from typing import Annotated, Any

import typer

from flows.cli.options import Config, Set, settings_from

_SHOWN_APART = ("path", "kind", "start", "end", "bbox", "notes", "problem")


def inspect(
    paths: Annotated[list[str], typer.Argument(metavar="P...", help="Files, folders, globs or URLs.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list, with one entry a file.")] = False,
    config: Config = None,
    assignments: Set = None,
) -> None:
    """Say what each input is and covers, and which units were assumed."""
    from contrail_core.ledger import Ledger
    from contrail_core.sources.inspection import describe_all

    settings, ledger = settings_from(config, assignments), Ledger()
    # Each file's notes are printed with it, so they are not logged as well.
    logging.disable(logging.WARNING)
    try:
        descriptions = list(describe_all(paths, settings, ledger))
    finally:
        logging.disable(logging.NOTSET)
    for warning in ledger.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    print(json.dumps(descriptions, indent=2) if as_json else "\n\n".join(map(_as_text, descriptions)))


def _as_text(description: dict[str, Any]) -> str:
    rows = [("kind", description["kind"])]
    if description["start"]:
        rows.append(("time", f"{description['start']} to {description['end']}"))
    if description["bbox"]:
        rows.append(("bbox", ",".join(f"{edge:.2f}" for edge in description["bbox"]) + " (west, south, east, north)"))
    details = {name: value for name, value in description.items() if name not in _SHOWN_APART}
    rows += [(name, _spell(value)) for name, value in details.items() if value is not False and value not in (None, [])]
    rows += [("note", note) for note in description["notes"]]
    if description["problem"]:
        rows.append(("not usable alone", description["problem"]))
    width = max(len(name) for name, _ in rows)
    return "\n".join([description["path"], *(f"  {name:<{width}}  {text}" for name, text in rows)])


def _spell(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_spell, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
