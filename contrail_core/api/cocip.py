"""Follow contrails over their whole life, with CoCiP."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from datetime import date
from typing import TYPE_CHECKING, Any

from contrail_core.api.arguments import Around, Download, SettingsLike, Source, as_settings
from contrail_core.api.inputs import Weather, open_coded_traffic, open_weather
from contrail_core.base.errors import DaysFailedError, InputError
from contrail_core.base.files import READING
from contrail_core.base.fingerprints import COCIP_CODE, code_digest, digest
from contrail_core.base.geometry.extent import Window
from contrail_core.base.margins import Extent
from contrail_core.base.settings import Settings
from contrail_core.base.settings.providers import ProvidersSettings
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.fetch.cache import Cache
from contrail_core.fetch.order import Order
from contrail_core.fetch.providers import check_beforehand, fetch
from contrail_core.products.summary.scope import open_scope
from contrail_core.products.whole_life import WholeLife
from contrail_core.read.paths import fingerprint
from contrail_core.store.cocip import store_cocip
from contrail_core.store.partition import Partition
from contrail_core.store.publishing import check_writable
from contrail_core.store.record import Record
from contrail_core.store.result import Result

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)
_STRETCHES_A_FLIGHT = 40


def run_cocip(
    observed: Any,
    weather: Any = None,
    traffic: Any = None,
    *,
    day: date | str | None = None,
    force: bool = False,
    settings: SettingsLike = None,
    client: "Client | None" = None,
) -> WholeLife:
    """Work out the warming over the contrails' whole life with CoCiP, as the weather has it and held to what was seen.

    A store keeps the result with each day, and its answers, summaries and reports then cover the whole life.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        weather: Anything that `open_weather` takes, best with radiation and for twelve hours after the last flight. By
            default it is fetched.
        traffic: Anything that `open_traffic` takes, for better paths and masses. By default the stretches serve.
        day: Only the partitions of this UTC day.
        force: Run also the days that have CoCiP from the same files and settings.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. By default each day's own.
        client: A Dask client, whose workers share the flights. By default this process does the work.

    Returns:
        The `flights`, with energies in joules and tonnes of CO2-equivalent, and the contrails `by_age`.

    Examples:
        >>> life = cc.run_cocip(result, "demo/weather.nc")
        >>> life.flights.co2e_covers[0]
        'whole life'
    """
    scope = open_scope(observed, day, day)
    runs = [run for run in scope.observed_runs() if run.window.overlaps(scope.wanted)]
    results, refusals = [], dict[str, Exception]()
    for run in runs:
        try:
            results.append(with_cocip(run, weather, traffic, as_settings(settings, run.settings), force, client))
        except InputError as refusal:  # the other days are still done
            refusals[str(run.window)] = refusal
    if refusals:
        raise next(iter(refusals.values())) if len(runs) == 1 else DaysFailedError.listing(refusals, len(runs))
    return WholeLife(results, WarmingMetric.of(results, as_settings(settings).warming))


def with_cocip(
    result: Result, weather: Any, traffic: Any, settings: Settings, force: bool = False, client: "Client | None" = None
) -> Result:
    """A result in a store gets it there, unless it has it already."""
    from contrail_core.observation.cocip import model_whole_life  # pycontrails is slow to import

    asked, stored = _new_record(weather, traffic, settings), result.contents
    if isinstance(stored, Partition):
        if not force and stored.cocip and _serves(stored.cocip.record, asked):
            logger.info("%s has CoCiP already, from the same files and settings.", result.window)
            return result
        check_writable(stored.location.url)
    logger.info("Following the contrails of %s over their whole life.", result.window)
    flown = Window(min(result.window.start, result.contents.earliest_stretch()), result.window.end)
    lives = Around(Extent(result.window, flown.widened(0, settings.warming.max_age_s), result.box), settings)
    with READING:
        given = None if traffic is None else open_coded_traffic(traffic, around=Around(result.extent, settings))
    air = _open_or_fetch(weather, lives)
    if result.record.simulated and weather is None:
        asked.ledger.warn("The observations are simulated, and the weather that was fetched is not theirs.")
    name = "the weather that was fetched" if weather is None else air.source.name
    tables = model_whole_life(result, air.dataset, name, given and given.waypoints, settings, asked.ledger, client)

    record = Record.following(settings, air.record, *([given.record] if given else []), asked)
    if weather is not None or air.window.end >= lives.extent.seen.end:  # or else a later run may fetch the rest
        record.request_fingerprint, record.input_fingerprint = asked.request_fingerprint, asked.input_fingerprint
    record.simulated |= result.record.simulated
    if isinstance(stored, Partition):
        return store_cocip(stored, tables, record)
    joined = {name: result.table(name).assign(**tables[name]) for name in ("stretches", "flights")}
    return result.changed(tables=result.tables | tables | joined)


def has_many_flights(result: Result, settings: Settings) -> bool:
    """Whether they fill more than one batch, which alone makes workers worth their start."""
    return len(result.table("flights", ["flight_id"])) * _STRETCHES_A_FLIGHT > settings.validation.cocip_batch_waypoints


def _new_record(weather: Any, traffic: Any, settings: Settings) -> Record:
    """With the fingerprints of the method and of the files. What is given in memory has none."""
    shaping = {"advection", "validation", "weather", "traffic"}
    method = digest(
        code_digest(COCIP_CODE), settings.model_dump(mode="json", include=shaping), settings.warming.max_age_s
    )
    sources = [Source.of(it) for it in (weather, traffic) if it is not None]
    if not all(source.is_on_disk for source in sources):
        return Record()
    files = "".join(fingerprint(source.content) for source in sources)
    return Record(request_fingerprint=method, input_fingerprint=files)


def _serves(stored: Record, asked: Record) -> bool:
    """Where no files are named, those of the stored run are as good as any."""
    is_same_method = asked.request_fingerprint != "" and stored.request_fingerprint == asked.request_fingerprint
    return is_same_method and asked.input_fingerprint in ("", stored.input_fingerprint)


def _open_or_fetch(weather: Any, lives: Around) -> Weather:
    with _fetched_weather(lives) if weather is None else nullcontext(weather) as source, READING:
        return open_weather(source, around=lives)


@contextmanager
def _fetched_weather(lives: Around) -> Iterator[Download]:
    """With at least the default levels, which span all cruise. It lies in the cache beside a run's."""
    levels = {*lives.settings.providers.pressure_levels_hpa, *ProvidersSettings().pressure_levels_hpa}
    settings = lives.settings.with_values("providers", pressure_levels_hpa=tuple(sorted(levels)))
    (window, box), record = lives.extent.of_formation(settings), Record()
    record.ledger.focus_on(lives.extent.window)
    with closing(Cache(settings)) as cache:
        order = Order(window, lives.extent.window, box, cache, settings, record.ledger)
        check_beforehand({"weather": order})
        paths, data = fetch("weather", order)
        yield Download(paths, record, data=data)
