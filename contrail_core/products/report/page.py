"""Write the report: one HTML file that holds its data, pictures, scripts and styles."""

import logging
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.base.geometry.extent import Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import days_of
from contrail_core.base.settings import Settings
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.products.report.flying import Flying, share_in_all, sum_flying
from contrail_core.products.report.headline import (
    KeyFigure,
    describe_day,
    describe_span,
    describe_state,
    describe_trust,
    flatten,
    headline_figures,
)
from contrail_core.products.report.payload import pack_tables
from contrail_core.products.report.period import Period, split_into_days, split_into_periods
from contrail_core.products.report.pictures import pack_pictures
from contrail_core.products.report.reception import Reception, describe_reception
from contrail_core.products.report.validation import describe_validation
from contrail_core.products.wording import per_cent
from contrail_core.read.paths import file_name
from contrail_core.read.traffic.flight_names import airline_designators
from contrail_core.status import judge_days
from contrail_core.store.provenance import public_record
from contrail_core.store.reading import open_store
from contrail_core.store.record import Record

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("contrail_core")

GENERATOR = "contrail-pipeline"
PAGE_SUFFIXES = (".html", ".htm")
_TEXT_BYTES_PER_DAY = 200_000  # room for a day's gaps, notes, statistics and shares
_SIGHTINGS_SHARE = 0.6  # of the room, where there are pictures too
_MOST_DAYS_WITH_A_MAP = 31
_NO_POSITIONS = (
    "The traffic is the OpenSky Network's, whose positions may not be passed on, so flight paths, traces and places of "
    "formation are left out. For a page that stays with you, add --set report.opensky_waypoints=true."
)
_NO_PICTURES = "The images were dropped by contrail prune, so the map has no pictures. Run the day again to get them."


@dataclass(frozen=True)
class PackedDay:
    """What the template needs of a period, without its tables."""

    day: str
    span: str
    box: str
    simulated: bool
    is_attributed: bool
    figures: list[KeyFigure]
    share: dict[str, Any] | None
    trust: list[str]
    has_chance_check: bool
    ledger: Ledger
    reception: Reception | None
    runs: list[tuple[Window, Record]]
    tables: str
    pictures: dict[int, str]  # by frame number
    thinned: list[str]
    omissions: dict[str, str]  # what is left out, and why
    states: tuple[str, ...] = ()  # a sentence on each of its days that is not good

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
    periods, judged = split_into_periods(store.partitions), judge_days(store_url, settings)
    states, by_day = [describe_state(day) for day in judged], []
    if len(periods) > 1 or len(judged) > len(days_of(periods[0].window)):
        periods = list(split_into_days(store.partitions).values())
        facts = {period.day: describe_day(period.afresh()) for period in periods}
        by_day = [state | facts.get(state["day"], {"counts": None}) for state in states]
    metric = WarmingMetric.of(store.partitions, settings.warming)
    scores = validation and describe_validation(validation)
    context = {"by_day": by_day, "validation": scores, "in_site": False, "metric": metric}
    mapped = [period for period in periods if when is None or period.window.overlaps(when)]
    with written_whole(path) as scratch:
        days: list[PackedDay] = []
        room_bytes = _room_bytes(settings, context)
        for period in map(Period.afresh, mapped[::-1][:_MOST_DAYS_WITH_A_MAP]):
            packed = _pack(period, sum_flying(period), room_bytes, settings, metric, client)
            if packed is None and not days:
                raise _too_large(store_url, period)
            if packed is None or (days and packed.thinned):
                break
            days.append(replace(packed, states=_describe_states(period, states)))
            if packed.thinned or (room_bytes := room_bytes - packed.size) < packed.size:
                break
        scratch.write_bytes(render("report.html", days=days, **context))
    for text in days[0].thinned:
        logger.info("To keep the report under %g MB: %s", settings.report.max_size_mb, text)
    for text in dict.fromkeys(text for day in days for text in day.omissions.values()):
        logger.info("In the report: %s", text)


def site_page(period: Period, flying: Flying, settings: Settings, store_url: str | Path) -> bytes:
    """A day's page in a site."""
    metric = WarmingMetric.of(period.partitions, settings.warming)
    context: dict[str, Any] = {"by_day": [], "validation": None, "in_site": True, "metric": metric}
    if (packed := _pack(period, flying, _room_bytes(settings, context), settings, metric)) is None:
        raise _too_large(store_url, period)
    for text in packed.omissions.values():
        logger.info("%s: %s", period.day, text)
    return render("report.html", days=[packed], **context)


def _describe_states(period: Period, states: list[dict[str, Any]]) -> tuple[str, ...]:
    days = list(map(str, days_of(period.window)))
    return tuple(
        f"{'This day' if len(days) == 1 else it['day']} is {it['state']}: {it['reason']}"
        for it in states
        if it["day"] in days and it["state"] != "good"
    )


def _room_bytes(settings: Settings, context: dict[str, Any]) -> float:
    return settings.report.max_size_mb * 1e6 - len(render("report.html", days=[], **context))


def _too_large(store_url: str | Path, period: Period) -> InputError:
    cause = f"has more contrails and flights on {period.day} than the report's size allows."
    return InputError(store_url, cause, "Allow more, as in --set report.max_size_mb=100.")


def _pack(
    period: Period,
    flying: Flying,
    room_bytes: float,
    settings: Settings,
    metric: WarmingMetric,
    client: "Client | None" = None,
) -> PackedDay | None:
    room_bytes -= _TEXT_BYTES_PER_DAY
    with_positions = settings.report.opensky_waypoints or not period.ledger.traffic_is_opensky
    omissions = {} if with_positions else {"flight paths": _NO_POSITIONS}
    omissions |= {"pictures": _NO_PICTURES} if any(run.is_pruned for run in period.partitions) else {}
    tables = pack_tables(period, flying, room_bytes, with_positions, _SIGHTINGS_SHARE if period.pictures else 1)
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
        figures=headline_figures(period, share, metric),
        share=share,
        trust=describe_trust(period),
        has_chance_check=any("chance_check" in it.record.statistics for it in period.partitions),
        ledger=period.ledger,
        reception=describe_reception(period),
        runs=[(run.window, public_record(run.record)) for run in period.partitions],
        tables=tables.text,
        pictures={period.frame_times.get_loc(time): uri for time, uri in pictures.uris.items()},
        thinned=tables.thinned + pictures.thinned,
        omissions=omissions,
    )


def render(template: str, **context: Any) -> bytes:
    page = _environment().get_template(template).render(generator=GENERATOR, version=version(GENERATOR), **context)
    return page.encode(errors="replace")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals.update(asset=_asset, describe_span=describe_span, flatten=flatten, airlines=airline_designators)
    environment.filters.update(thousands="{:,}".format, file_name=file_name, per_cent=per_cent)
    return environment


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")
