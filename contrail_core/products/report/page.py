"""Write the report: one HTML file that holds its data, pictures, scripts and styles."""

import logging
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.base.geometry.extent import Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import days_of
from contrail_core.base.settings import Settings
from contrail_core.products.report.headline import (
    count_by_day,
    describe_span,
    describe_trust,
    headline_figures,
    own_statistics,
)
from contrail_core.products.report.payload import pack_tables
from contrail_core.products.report.period import Period, split_into_days, split_into_periods
from contrail_core.products.report.pictures import pack_pictures
from contrail_core.products.report.rendering import render
from contrail_core.products.report.shares import LEVEL_AND_HOUR, share_in_all, sums_by
from contrail_core.products.report.validation import describe_validation
from contrail_core.status import judge_days
from contrail_core.store.reading import open_store

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("contrail_core")

PAGE_SUFFIXES = (".html", ".htm")
_TEXT_BYTES_PER_DAY = 200_000  # room for a day's gaps, notes, statistics and shares
_TABLES_SHARE = 0.6  # of the room, where there are pictures too
_MOST_DAYS_WITH_A_MAP = 31


@dataclass(frozen=True)
class PackedDay:
    """What the template needs of a period, without its tables."""

    day: str
    span: str
    box: str
    simulated: bool
    is_attributed: bool
    figures: dict[str, str]
    share: dict[str, Any] | None
    by_level_and_hour: list[dict[str, Any]]
    trust: list[str]
    has_chance_check: bool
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
    when: date | Window | None = None,
    validation: str | Path | None = None,
    client: "Client | None" = None,
) -> None:
    """Write one HTML file that works offline.

    Args:
        store_url: A folder or an s3:// URL.
        path: The file to write.
        settings: `report.max_size_mb` bounds the file.
        when: The UTC day or the window to map; by default the whole store. Of several days the last is mapped, with
            as many before it as fit without thinning.
        validation: The scores that `contrail validate` wrote.
        client: Its workers compress the pictures anew, where they are too large. They need not see the store.
    """
    if Path(path).suffix.lower() not in PAGE_SUFFIXES:
        cure = "Give a name that ends in .html, or for a site a folder's name that ends in a slash."
        raise InputError(path, "is not named as a web page.", cure)
    store = open_store(store_url)
    if not store.partitions:
        raise InputError(store_url, "holds no finished run.", "Make one with contrail run, and try again.")
    if isinstance(when, date):
        store.on_day(when)  # refuses a day that was not run
        when = Window.of_day(when)
    periods = split_into_periods(store.partitions)
    judged = judge_days(store_url, settings)
    is_one_map = len(periods) == 1 and len(judged) == len(days_of(periods[0].window))
    if not is_one_map:
        periods = list(split_into_days(store.partitions).values())
    mapped = [period for period in periods if when is None or period.window.overlaps(when)]
    with written_whole(path) as scratch:
        context = {
            "by_day": [] if is_one_map else count_by_day(periods, judged),
            "validation": describe_validation(validation) if validation else None,
            "in_site": False,
        }
        days = _pack_days(mapped, _room_bytes(settings, context), store_url, client)
        scratch.write_bytes(render("report.html", days=days, **context))
    for text in days[0].thinned:
        logger.info("To keep the report under %g MB: %s", settings.report.max_size_mb, text)


def site_page(period: Period, settings: Settings, store_url: str | Path) -> tuple[bytes, PackedDay]:
    """A day's page in a site, and what it was filled with. It depends on no other day."""
    context: dict[str, Any] = {"by_day": [], "validation": None, "in_site": True}
    packed = _pack(period, _room_bytes(settings, context))
    if packed is None:
        raise _too_large(store_url, period)
    return render("report.html", days=[packed], **context), packed


def _room_bytes(settings: Settings, context: dict[str, Any]) -> float:
    return settings.report.max_size_mb * 1e6 - len(render("report.html", days=[], **context))


def _too_large(store_url: str | Path, period: Period) -> InputError:
    cause = f"has more contrails and flights on {period.day} than the report's size allows."
    return InputError(store_url, cause, "Allow more, as in --set report.max_size_mb=100.")


def _pack_days(
    periods: list[Period], room_bytes: float, store_url: str | Path, client: "Client | None"
) -> list[PackedDay]:
    days: list[PackedDay] = []
    for period in periods[::-1][:_MOST_DAYS_WITH_A_MAP]:
        packed = _pack(period.afresh(), room_bytes, client)
        if packed is None and not days:
            raise _too_large(store_url, period)
        if packed is None or (days and packed.thinned):
            break
        days.append(packed)
        room_bytes -= packed.size
        if packed.thinned or room_bytes < packed.size:
            break
    return days


def _pack(period: Period, room_bytes: float, client: "Client | None" = None) -> PackedDay | None:
    room_bytes -= _TEXT_BYTES_PER_DAY
    tables = pack_tables(period, room_bytes * (_TABLES_SHARE if period.pictures else 1))
    if len(tables.text) > room_bytes:
        return None
    pictures = pack_pictures(period, tables.mapped_times, room_bytes - len(tables.text), client)
    share = share_in_all(period)
    return PackedDay(
        day=period.day,
        span=describe_span(period.window.start, period.window.end),
        box=str(period.partitions[0].box if len({it.box for it in period.partitions}) == 1 else period.grid.box),
        simulated=period.simulated,
        is_attributed=period.is_attributed,
        figures=headline_figures(period, share),
        share=share,
        by_level_and_hour=sums_by(period, LEVEL_AND_HOUR),
        trust=describe_trust(period),
        has_chance_check=any("chance_check" in it.record.statistics for it in period.partitions),
        ledger=period.ledger,
        runs=[
            {
                "span": describe_span(it.window.start, it.window.end),
                "record": it.record,
                "statistics": own_statistics(it),
            }
            for it in period.partitions
        ],
        tables=tables.text,
        pictures={period.frame_times.get_loc(time): uri for time, uri in pictures.uris.items()},
        thinned=tables.thinned + pictures.thinned,
    )
