"""`contrail report`."""

from pathlib import Path
from typing import Annotated

import typer

from contrail_core.base.errors import InputError
from flows.cli.options import Config, Set, Store, parse_day, settings_from


def report(
    store: Store,
    to: Annotated[
        str,
        typer.Option(
            "--to", metavar="FILE.html|FOLDER/", help="One file, or a folder or s3:// URL for a site of every day."
        ),
    ],
    day: Annotated[
        str | None,
        typer.Option("--date", metavar="D", help="The UTC day to map, in a store of many. Default: the last."),
    ] = None,
    validation: Annotated[
        Path | None, typer.Option("--validation", metavar="FILE.csv", help="Add what contrail validate wrote.")
    ] = None,
    config: Config = None,
    assignments: Set = None,
) -> None:
    """Write a store's map, tables and figures: as one HTML file that can be mailed, or as a site of every day."""
    from contrail_core.products.report import update_site, write_report

    settings = settings_from(config, assignments)
    if not _names_a_folder(to):
        write_report(store, to, settings, parse_day(day) if day else None, validation)
        print(f"Wrote {to} ({Path(to).stat().st_size / 1e6:.1f} MB)")
        return
    if day or validation:
        cure = "Leave it out, or give --to a name that ends in .html."
        raise InputError("--date" if day else "--validation", "is for one file; a site holds every day.", cure)
    written = update_site(store, to, settings)
    pages = f"Wrote the pages of {len(written):,} day(s)" if written else "No day has changed"
    print(f"{pages}. Open {to.rstrip('/')}/index.html")


def _names_a_folder(to: str) -> bool:
    suffix = Path(to).suffix.lower()
    return to.endswith("/") or not suffix or (suffix not in (".html", ".htm") and ("://" in to or Path(to).is_dir()))
