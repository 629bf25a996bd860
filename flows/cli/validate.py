"""`contrail validate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from contrail_core.errors import InputError
from flows.cli import options

if TYPE_CHECKING:
    from contrail_core.ledger import Ledger
    from contrail_core.validation.run import Validation

_HEADINGS = {
    "hit_rate": "hit rate",
    "false_alarm_rate": "false-alarm rate",
    "precision": "precision",
    "equitable_threat_score": "equitable threat",
}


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
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Score contrail models against what the store observed."""
    for path, suffixes in ((to, (".csv",)), (report, (".html", ".htm"))):
        if path and (path.suffix.lower() not in suffixes or path.is_dir()):
            raise InputError(path, f"is not the name of a {suffixes[0]} file.", f"End the name in {suffixes[0]}.")
    settings = options.settings_from(config, assignments, {"validation.cocip": cocip})

    from contrail_core.ledger import Ledger
    from contrail_core.runs.progress import with_progress
    from contrail_core.store.export import write_table
    from contrail_core.store.reading import open_store
    from contrail_core.validation.results import path_beside, write_results
    from contrail_core.validation.run import validate_store

    ledger = Ledger()
    chosen = options.parse_day(day) if day else None
    observed = open_store(store).on_day(chosen) if chosen else open_store(store)
    validation = validate_store(observed, weather, traffic, predictions or [], settings, ledger, with_progress)
    stretches = path_beside(to, "stretches", ".parquet")
    write_table(validation.stretches, stretches)
    written = [*write_results(validation.results, to), stretches]
    if report:
        from contrail_core.report import write_report

        write_report(store, report, settings, chosen, to)
        written.append(report)
    print(_summarise(validation, ledger), "", "Wrote:", *(f"  {path}" for path in written), sep="\n")


def _summarise(validation: "Validation", ledger: "Ledger") -> str:
    stretches, models = validation.stretches, validation.results.models
    lines = [
        f"{len(stretches):,} stretches of {stretches['flight_id'].nunique():,} flights were watched; "
        f"{stretches['observed'].sum():,} left an observed contrail." + " The data is simulated." * validation.simulated
    ]
    for reason, rows in ledger.dropped.items():
        if rows and reason.startswith("validation: "):
            lines.append(f"Not counted, {reason.removeprefix('validation: ')}: {rows:,}")
    width = max(len("model"), *models["model"].str.len())
    lines += ["", f"{'model':<{width}}" + "".join(f"{heading:>18}" for heading in _HEADINGS.values()) + "  (95 %)"]
    for row in models.to_dict("records"):
        interval = f"  ({row['equitable_threat_score_low']:.3f} to {row['equitable_threat_score_high']:.3f})"
        lines.append(f"{row['model']:<{width}}" + "".join(f"{row[name]:>18.3f}" for name in _HEADINGS) + interval)
    return "\n".join(lines)
