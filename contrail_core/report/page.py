"""Write the report: one HTML file that holds its data, pictures, scripts and styles."""

import logging
from dataclasses import dataclass
from datetime import date
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from contrail_core.errors import InputError
from contrail_core.files import written_whole
from contrail_core.geometry.extent import Window
from contrail_core.ledger import Ledger
from contrail_core.report.headline import count_by_day, describe_span, flatten, headline_figures, step_counts
from contrail_core.report.payload import pack_tables
from contrail_core.report.period import Period, split_into_periods
from contrail_core.report.pictures import pack_pictures
from contrail_core.report.validation import describe_validation
from contrail_core.settings import Settings
from contrail_core.sources.paths import file_name
from contrail_core.store.reading import open_store

logger = logging.getLogger("contrail_core")

_SCRIPTS = ("dom", "model", "map", "timeline", "filmstrip", "details", "search", "table", "charts", "main")
_TEXT_BYTES_PER_DAY = 150_000  # room for a day's gaps, notes and statistics
_TABLES_SHARE = 0.6  # of the room, where there are pictures too
_MOST_DAYS_WITH_A_MAP = 31


@dataclass(frozen=True)
class PackedDay:
    """What the template needs of a period, without its tables."""

    day: str
    span: str
    box: str
    simulated: bool
    figures: dict[str, str]
    step_counts: list[tuple[str, int]]
    ledger: Ledger
    runs: list[dict[str, Any]]
    tables: str
    pictures: dict[int, str]  # by frame number
    thinned: list[str]

    @property
    def size(self) -> int:
        return len(self.tables) + sum(map(len, self.pictures.values())) + _TEXT_BYTES_PER_DAY


def write_report(
    store_url: str | Path,
    path: str | Path,
    settings: Settings,
    day: date | None = None,
    validation: str | Path | None = None,
    window: Window | None = None,
) -> None:
    """The page maps `day`, or else the last day (of `window`) and the days before it that fit without thinning."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(path, "is not named as a web page.", "Give a name that ends in .html.")
    store = open_store(store_url)
    if not store.partitions:
        raise InputError(store_url, "holds no finished run.", "Make one with contrail run, and try again.")
    chosen = Period.within(Window.of_day(day), store.on_day(day).partitions) if day else None
    periods = split_into_periods(store.partitions)
    with written_whole(path) as scratch:
        context = {
            "by_day": count_by_day(periods).to_dict("records") if len(periods) > 1 else [],
            "validation": describe_validation(validation) if validation else None,
        }
        room = settings.report.max_size_mb * 1e6 - len(_render(days=[], **context).encode())
        mapped = [period for period in periods if window is None or period.window.overlaps(window)]
        days = _pack_days([chosen] if chosen and len(periods) > 1 else mapped, room, store_url)
        scratch.write_text(_render(days=days, **context), encoding="utf-8", errors="replace")
    for text in days[0].thinned:
        logger.info("To keep the report under %g MB: %s", settings.report.max_size_mb, text)


def _pack_days(periods: list[Period], room_bytes: float, store_url: str | Path) -> list[PackedDay]:
    days: list[PackedDay] = []
    for period in periods[::-1][:_MOST_DAYS_WITH_A_MAP]:
        # A copy, so that each day's tables are freed once it is packed.
        packed = _pack(Period(period.window, period.partitions), room_bytes - _TEXT_BYTES_PER_DAY)
        if packed is None and not days:
            cause = f"has more contrails and flights on {period.day} than the report's size allows."
            raise InputError(store_url, cause, "Allow more, as in --set report.max_size_mb=100.")
        if packed is None or (days and packed.thinned):
            break
        days.append(packed)
        room_bytes -= packed.size
        if packed.thinned or room_bytes < packed.size:
            break
    return days


def _pack(period: Period, room_bytes: float) -> PackedDay | None:
    tables = pack_tables(period, room_bytes * (_TABLES_SHARE if period.pictures else 1))
    if len(tables.text) > room_bytes:
        return None
    pictures = pack_pictures(period, tables.mapped_times, room_bytes - len(tables.text))
    return PackedDay(
        day=period.day,
        span=describe_span(period.window.start, period.window.end),
        box=str(period.partitions[0].box if len({it.box for it in period.partitions}) == 1 else period.grid.box),
        simulated=period.simulated,
        figures=headline_figures(period),
        step_counts=step_counts(period),
        ledger=period.ledger,
        runs=[{"span": describe_span(it.window.start, it.window.end), "record": it.record} for it in period.partitions],
        tables=tables.text,
        pictures={period.frame_times.get_loc(time): uri for time, uri in pictures.uris.items()},
        thinned=tables.thinned + pictures.thinned,
    )


def _render(**context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(asset=_asset, describe_span=describe_span, flatten=flatten)
    # The page gets mailed, so it names files without the folders of the machine that made it.
    environment.filters.update(thousands="{:,}".format, file_name=file_name)
    return environment.get_template("report.html").render(
        scripts=_SCRIPTS, version=version("contrail-pipeline"), **context
    )


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")
