"""ERA5 from the Climate Data Store, through cdsapi. The queue costs more than the bytes, so a job is a whole day."""

import logging
import time
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import cdsapi
import pandas as pd
import requests
from ecmwf.datastores.processing import LinkError

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.geometry.extent import Window, utc
from contrail_core.base.settings import Settings
from contrail_core.fetch import credentials
from contrail_core.fetch.cds_reply import store_reply
from contrail_core.fetch.choice import era5_due_until
from contrail_core.fetch.clock import now
from contrail_core.fetch.era5 import LEVELS, Era5Hours, Reach
from contrail_core.fetch.pieces import DAY, HOUR
from contrail_core.fetch.retries import PASSING_STATUSES, PassingFault, asked_wait_s, in_parallel, retry
from contrail_core.fetch.web import Service

logger = logging.getLogger(__name__)

NAME = "the Climate Data Store"
JOBS_AT_ONCE = 2  # users have had four rejected
# ECMWF replaces ERA5T a month at a time, two to three months later.
_FINAL_AT_THE_EARLIEST, _FINAL_AT_THE_LATEST = 60 * DAY, 100 * DAY
KEY_CURE = (
    "Copy the token from https://cds.climate.copernicus.eu/profile into CDSAPI_KEY, "
    "or set providers.weather_source to arco, which needs none."
)
LICENCE_CURE = f"Accept it once, under Download at https://cds.climate.copernicus.eu/datasets/{LEVELS.dataset}."

Result = TypeVar("Result")


class _TooLarge(Exception):
    pass


class _NotYetAvailable(Exception):
    pass


class _JobGone(Exception):
    pass


def download(store: Era5Hours) -> None:
    def fetch_day(day: _DayFetch) -> None:
        with store.downloading(day.wanted):
            day.run()

    in_parallel(fetch_day, _days_to_fetch(store), JOBS_AT_ONCE)


def queue_first_job(store: Era5Hours) -> None:
    """Only a request tells whether the key and the licence are accepted. `download` takes this one up."""
    for day in _days_to_fetch(store):
        if Window.of_day(day.day).overlaps(store.order.own):
            day.run(wait=False)
            return


def read_reach(settings: Settings) -> Reach:
    """The catalogue names the last day, but neither how much of it is there nor what is final; the usual lags tell."""
    with Service(NAME, settings) as service:
        reply = service.request("GET", f"{credentials.cds_url(settings)}/catalogue/v1/collections/{LEVELS.dataset}")
        intervals = service.parse(reply, "extent")["extent"].get("temporal", {}).get("interval") or [[None, None]]
    last = era5_due_until(settings)
    if last_day := intervals[0][1]:
        last = min(last, utc(last_day).floor("D") + 23 * HOUR)
    return Reach(min(now() - _FINAL_AT_THE_LATEST, last), last)


def check_key(settings: Settings) -> None:
    with Service(NAME, settings) as service:
        url = f"{credentials.cds_url(settings)}/profiles/v1/account/verification/pat"
        if not service.request("POST", url, expect=(401, 403), headers={"PRIVATE-TOKEN": _key()}).is_success:
            raise InputError(NAME, "refuses the key.", KEY_CURE)


def _key() -> str:
    if not (key := credentials.cds_key()):
        raise InputError(NAME, "needs a key, and none is set.", KEY_CURE)
    if ":" in key:
        raise InputError("the CDS key", "has the form UID:KEY, which belongs to the service that closed.", KEY_CURE)
    return key


def _days_to_fetch(store: Era5Hours) -> list["_DayFetch"]:
    wanted = [hour for hour in store.hours if _is_worth_a_job(hour, store)]
    return [_DayFetch(list(hours), store) for _, hours in groupby(wanted, key=lambda hour: hour.date())]


def _is_worth_a_job(hour: pd.Timestamp, store: Era5Hours) -> bool:
    if (held := store.held(hour)) is None:
        return bool(hour < now())
    return bool(held == "era5t" and hour < now() - _FINAL_AT_THE_EARLIEST)


class _DayFetch:
    def __init__(self, wanted: list[pd.Timestamp], store: Era5Hours) -> None:
        self.day, self.wanted, self.store, self.settings = wanted[0].floor("D"), wanted, store, store.order.settings
        self.client: Any = None

    def run(self, wait: bool = True) -> None:
        """Fetch the wanted hours, or without `wait` only queue the job for them."""
        # The few locks also bound the jobs of all runs that share the cache.
        with self.store.cache.lock(f"cds-{self.day.toordinal() % JOBS_AT_ONCE}"):
            hours = list(pd.date_range(self.day, periods=24, freq="h"))
            self._split_to_fit(self._run_job if wait else self._queue_job, hours)

    def _split_to_fit(self, job: Callable[[list[pd.Timestamp]], object], hours: list[pd.Timestamp]) -> None:
        if not any(hour in self.wanted and _is_worth_a_job(hour, self.store) for hour in hours):
            return
        too_large = self._memo(f"{len(hours)}-hours.too-large")
        if len(hours) == 1 or not too_large.exists():
            try:
                retry(lambda: job(hours), NAME, self.settings)
                return
            except _NotYetAvailable:
                return
            except _TooLarge:
                if len(hours) == 1:
                    cure = "Choose a smaller region or fewer providers.pressure_levels_hpa."
                    raise InputError(NAME, "finds even one hour too large (cost limits exceeded).", cure) from None
                logger.info("%s finds %d hours too large for one request; splitting it", NAME, len(hours))
                too_large.touch()
        self._split_to_fit(job, hours[: len(hours) // 2])
        self._split_to_fit(job, hours[len(hours) // 2 :])

    def _queue_job(self, hours: list[pd.Timestamp]) -> Any:
        """The job for these hours: the one that is queued already, or a new one."""
        self.client = self.client or _connect(self.settings)
        try:
            return self._resume(self._ticket(hours)) or self._submit(hours, self._ticket(hours))
        except _JobGone as error:
            raise PassingFault(error) from None

    def _run_job(self, hours: list[pd.Timestamp]) -> None:
        ticket = self._ticket(hours)
        try:
            url, size = self._await(self._queue_job(hours))
            with Service(NAME, self.settings) as service:
                chunks = service.stream(url, size)
                store_reply(chunks, hours, self.store)
        except ProviderError:
            raise  # the job may yet be good, so its ticket stays
        except Exception as error:
            ticket.unlink(missing_ok=True)
            if isinstance(error, _JobGone):
                raise PassingFault(error) from None
            raise
        ticket.unlink()

    def _resume(self, ticket: Path) -> Any:
        if not ticket.exists() or not (request_id := ticket.read_text().strip()):
            return None
        logger.info("Resuming the job %s at %s", request_id, NAME)
        try:
            return self._call(lambda: self.client.client.get_remote(request_id))
        except _JobGone:
            return None

    def _submit(self, hours: list[pd.Timestamp], ticket: Path) -> Any:
        area, product = self.store.area, self.store.product
        request: dict[str, object] = {
            "product_type": ["reanalysis"],
            "variable": list(product.variables.values()),
            "year": [f"{self.day:%Y}"],
            "month": [f"{self.day:%m}"],
            "day": [f"{self.day:%d}"],
            "time": [f"{hour:%H}:00" for hour in hours],
            "area": [area.north, area.west, area.south, area.west + area.width_deg],
            "data_format": "netcdf",
            "download_format": "unarchived",
        }
        if product.has_levels:
            request["pressure_level"] = [str(level) for level in self.store.levels_hpa]
        job = self._call(lambda: self.client.retrieve(product.dataset, request))
        ticket.write_text(job.request_id)
        logger.info(
            "ERA5's %s for %s is queued at %s as the job %s", product.name, self.day.date(), NAME, job.request_id
        )
        return job

    def _await(self, job: Any) -> tuple[str, int]:
        """The address and size of the result."""
        limits = self.settings.providers
        deadline, pause_s = time.monotonic() + limits.cds_max_wait_s, min(1.0, limits.cds_poll_s)
        while not self._call(lambda: job.results_ready):
            if (left_s := deadline - time.monotonic()) <= 0:
                raise ProviderError(
                    NAME,
                    f"has not finished the job {job.request_id} after {limits.cds_max_wait_s:g} s.",
                    "Run again later: the job keeps its place in the queue. Or set providers.weather_source to arco.",
                )
            time.sleep(min(pause_s, left_s))
            pause_s = min(pause_s * 1.5, limits.cds_poll_s)
        results = self._call(job.get_results)
        return self._call(lambda: (results.location, results.content_length))

    def _call(self, action: Callable[[], Result]) -> Result:
        def attempt() -> Result:
            try:
                return action()
            except (requests.RequestException, RuntimeError, LinkError, KeyError) as error:
                raise _sort_fault(error) from None

        return retry(attempt, NAME, self.settings)

    def _ticket(self, hours: list[pd.Timestamp]) -> Path:
        """Holds the job's id for as long as it is queued."""
        return self._memo(f"{hours[0]:%Y%m%dT%H}-{len(hours)}.job")

    def _memo(self, name: str) -> Path:
        path = self.store.cache.path("jobs", f"{self.store.name}-{self.store.product.name}-{name}")
        path.parent.mkdir(exist_ok=True)
        return path


def _connect(settings: Settings) -> Any:
    """A client that neither retries (by default 500 times), nor waits, nor logs."""

    def ignore(*_: object) -> None:
        pass

    key, url = _key(), credentials.cds_url(settings)
    with Service(NAME, settings) as service:
        # The client asks this as it is built, and would turn a failure into a stray Python warning.
        service.request("GET", f"{url}/catalogue/v1/messages")
    return cdsapi.Client(
        url=url,
        key=key,
        timeout=settings.providers.timeout_s,
        retry_max=1,
        sleep_max=settings.providers.cds_poll_s,
        wait_until_complete=False,
        quiet=True,
        progress=False,
        info_callback=ignore,
        warning_callback=ignore,
        error_callback=ignore,
        debug_callback=ignore,
    )


def _sort_fault(error: Exception) -> Exception:
    reply = getattr(error, "response", None)
    status, words = getattr(reply, "status_code", None), str(error).lower()
    lost = (requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError)
    if reply is not None and status in PASSING_STATUSES:
        return PassingFault(f"HTTP {status}", asked_wait_s(reply.headers))
    if isinstance(error, lost) and not isinstance(error, requests.exceptions.SSLError):
        return PassingFault(error)
    if status == 401:
        return InputError(NAME, "refuses the key.", KEY_CURE)
    if "licences not accepted" in words:
        return InputError(NAME, "the licence of ERA5 has not been accepted for this account.", LICENCE_CURE)
    if "cost limits exceeded" in words:
        return _TooLarge()
    if "none of the data you have requested is available yet" in words:
        return _NotYetAvailable()
    if status == 404 or any(sign in words for sign in ("temporarily limited", "'dismissed'", "'deleted'")):
        return _JobGone(error)
    cure = "See the job at https://cds.climate.copernicus.eu/requests, or set providers.weather_source to arco."
    return InputError(NAME, f"refuses the request: {credentials.redact(error)}", cure)
