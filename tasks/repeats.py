"""Tell whether a store already has what a run would make, and whether the providers now have better inputs."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from contrail_core.api.detections import Detections
from contrail_core.api.inputs import Traffic, Weather
from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.fingerprints import RESULT_CODE, code_digest, digest, settings_digest
from contrail_core.base.geometry.extent import Window
from contrail_core.base.margins import with_margins
from contrail_core.detection.registry import make_detector
from contrail_core.fetch.adsb_lol_releases import traffic_has_changed
from contrail_core.fetch.retries import impatient
from contrail_core.fetch.weather import best_weather_source
from contrail_core.read.paths import fingerprint
from contrail_core.read.weather.names import SOURCES
from contrail_core.store.reading import stored_results
from contrail_core.store.record import Record
from contrail_core.store.result import Result
from tasks.request import Request

logger = logging.getLogger("contrail_core")


def request_fingerprint(request: Request) -> str:
    """Known before anything is fetched or read."""
    given = {kind: fingerprint(paths) for kind, paths in request.paths.items()}
    return digest(_recipe(request), given, fingerprint(request.settings.providers.own_tracks))


def input_fingerprint(request: Request, frame_keys: list[str], weather: Weather, traffic: Traffic) -> str:
    """Of the data that matter to this window, so that a file added for another day changes nothing."""
    # The final ERA5 mostly has the values of ERA5T, but the record must come to say that it is final.
    origins = weather.dataset.attrs.get("weather_source"), traffic.record.ledger.releases
    contents = frame_keys, weather.fingerprint(), traffic.fingerprint()
    return digest(_recipe(request), contents, origins)


def was_asked_before(request: Request, asked: str) -> bool:
    """Whether the store has this result, with no gap that a provider may have filled and no input it has bettered."""
    stored = _stored_record(request.out, request.window) if request.window else None
    if stored is None or request.window is None or stored.request_fingerprint != asked:
        return False
    is_whole = all(gap.kind in request.paths for gap in stored.ledger.gaps)
    return is_whole and not can_be_improved(request, request.window, stored)


def had_same_inputs(out: str, window: Window, used: Callable[[], str]) -> bool:
    """`used` gives the input fingerprint, which is waited for only if the store has one to compare it with."""
    stored = _stored_record(out, window)
    return stored is not None and stored.input_fingerprint == used()


def with_request(result: Result, found: Detections, request: Request, asked: str, used: str) -> Result:
    """The result, with the options that would repeat it and the fingerprints that tell when that is needless."""
    noted: dict[str, object] = {"options": list(request.options)}
    read = set(found.with_margins.frames.frame_time)
    # The network may be at fault for a lost remote scan, so such a day is not taken for finished.
    scans = found.imagery.scans if found.imagery else ()
    if not any(scan.time not in read and not all(map(os.path.exists, scan.files)) for scan in scans):
        noted |= {"request_fingerprint": asked, "input_fingerprint": used}
    return result.changed(record=result.record.model_copy(update=noted))


def _recipe(request: Request) -> str:
    settings = request.settings
    versions = code_digest(RESULT_CODE), make_detector(settings).version
    return digest(versions, settings_digest(settings), request.window, request.box)


def _stored_record(out: str, window: Window) -> Record | None:
    with suppress(InputError):  # a damaged partition is run again
        return next((it.record for it in stored_results(out) if it.window == window), None)
    return None


def has_better_weather(request: Request, window: Window, stored_source: str) -> bool:
    """ERA5T is better than GFS, and the final ERA5 than both."""
    if "weather" not in request.to_fetch or stored_source not in SOURCES[:-1]:
        return False
    best = None
    with _unless_unanswered("better weather"):
        best = best_weather_source(with_margins(window, request.settings), impatient(request.settings))
    return best is not None and SOURCES.index(best) > SOURCES.index(stored_source)


def has_other_traffic(request: Request, stored: Record) -> bool:
    with _unless_unanswered("other traffic"):
        return "traffic" in request.to_fetch and traffic_has_changed(stored.ledger, impatient(request.settings))
    return False


def can_be_improved(request: Request, window: Window, stored: Record) -> bool:
    return has_better_weather(request, window, stored.weather_source) or has_other_traffic(request, stored)


@contextmanager
def _unless_unanswered(what: str) -> Iterator[None]:
    """An outage must not fail a day that is finished. The next run asks again."""
    try:
        yield
    except ProviderError as error:
        logger.warning("Whether there is %s is not known, since %s %s", what, error.source, error.cause)
