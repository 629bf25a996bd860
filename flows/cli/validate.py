"""`contrail validate`."""

from pathlib import Path
from typing import Annotated

import typer

from contrail_core.base.errors import InputError
from flows.cli import options


def validate(
    store: options.Store,
    weather: options.RequiredWeather,
    traffic: options.RequiredTraffic,
    to: Annotated[Path, typer.Option("--to", metavar="FILE.csv", help="The scores; breakdowns go beside it.")],
    predictions: Annotated[
        list[str] | None, typer.Option("--predictions", metavar="P", help="Your own model, as a table; may repeat.")
    ] = None,
    day: Annotated[str | None, typer.Option("--date", metavar="D", help="Only this UTC day of the store.")] = None,
    cocip: Annotated[bool | None, typer.Option("--cocip/--no-cocip", help="Run CoCiP too, as by default.")] = None,
    report: Annotated[
        Path | None, typer.Option("--report", metavar="FILE.html", help="Also write the report, with the scores.")
    ] = None,
    include_poor: Annotated[bool, typer.Option("--include-poor", help="Count poor days too.")] = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Score contrail models against what the store observed."""
    for path, suffixes in ((to, (".csv",)), (report, (".html", ".htm"))):
        if path and (path.suffix.lower() not in suffixes or path.is_dir()):
            raise InputError(path, f"is not the name of a {suffixes[0]} file.", f"End the name in {suffixes[0]}.")
    settings = options.settings_from(config, assignments, {"validation.cocip": cocip})

    from contrail_core.api import validation as library
    from contrail_core.products.validation.results import path_beside, write_results
    from contrail_core.store.export import write_table

    chosen = options.parse_day(day) if day else None
    validation = library.validate(
        store, weather, traffic, predictions=predictions, day=chosen, include_poor=include_poor, settings=settings
    )
    stretches = path_beside(to, "stretches", ".parquet")
    write_table(validation.stretches, stretches)
    written = [*write_results(validation.results, to), stretches]
    if report:
        from contrail_core.products.report import write_report

        write_report(store, report, settings, chosen, to)
        written.append(report)
    print(validation, "", "Wrote:", *(f"  {path}" for path in written), sep="\n")
