"""ERA5 from the Climate Data Store, through cdsapi. The queue costs more than the bytes, so a job is a whole day."""

import io
import logging
import time
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO, Any, TypeVar

import cdsapi
import numpy as np
import pandas as pd
import requests
import xarray as xr
from ecmwf.datastores.processing import LinkError

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.files import PARTIAL_PREFIX
from contrail_core.base.geometry.extent import Window, utc
from contrail_core.base.settings import Settings
from contrail_core.fetch import credentials
from contrail_core.fetch.choice import era5_due_until
from contrail_core.fetch.order import DAY, HOUR, now
from contrail_core.fetch.retries import PassingFault, impatient, in_parallel, retry
from contrail_core.fetch.weather_hours import DIMENSIONS, LEVELS, Era5Hours, Era5Reach
from contrail_core.fetch.web import Service, as_passing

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
_REPLY, _REPLY_CURE = f"the reply of {NAME}", "Run again; if it stays so, set providers.weather_source to arco."
_OLD_NAMES = {"time": "valid_time", "level": "pressure_level"}
_PRELIMINARY_VERSION = 5

Outcome = TypeVar("Outcome")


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


def read_reach(settings: Settings) -> Era5Reach:
    """The catalogue names the last day, but neither how much of it is there nor what is final; the usual lags tell."""
    last, url = era5_due_until(settings), f"{credentials.cds_url(settings)}/catalogue/v1/collections/{LEVELS.dataset}"
    with Service(NAME, impatient(settings)) as service, suppress(InputError, ProviderError, LookupError):
        if last_day := service.parse(service.request("GET", url))["extent"]["temporal"]["interval"][0][1]:
            last = min(last, utc(last_day).floor("D") + 23 * HOUR)
    return Era5Reach(min(now() - _FINAL_AT_THE_LATEST, last), last)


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
                retry(lambda: job(hours), NAME, self.settings.providers)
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
            (folder := self.store.cache.path("weather")).mkdir(exist_ok=True)
            with (
                Service(NAME, self.settings) as service,
                NamedTemporaryFile(prefix=PARTIAL_PREFIX, dir=folder) as reply,
            ):
                service.download(url, range(size), Path(reply.name))
                _store_reply(reply.file, hours, self.store)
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

    def _call(self, action: Callable[[], Outcome]) -> Outcome:
        def attempt() -> Outcome:
            try:
                return action()
            except (requests.RequestException, RuntimeError, LinkError, KeyError) as error:
                raise _sort_fault(error) from None

        return retry(attempt, NAME, self.settings.providers)

    def _ticket(self, hours: list[pd.Timestamp]) -> Path:
        """Holds the job's id for as long as it is queued."""
        return self._memo(f"{hours[0]:%Y%m%dT%H}-{len(hours)}.job")

    def _memo(self, name: str) -> Path:
        path = self.store.cache.path("jobs", f"{self.store.name}-{self.store.product.name}-{name}")
        path.parent.mkdir(exist_ok=True)
        return path


def _store_reply(reply: IO[bytes], hours: list[pd.Timestamp], store: Era5Hours) -> None:
    """Cut it into hours. It may be a zip or fall short of the request, without saying so."""
    try:
        files = _members(reply, store.order.settings) if zipfile.is_zipfile(reply) else [reply]
        reply.seek(0)
        parts = [xr.open_dataset(file, cache=False) for file in files]
    except (OSError, ValueError, zipfile.BadZipFile):
        raise InputError(_REPLY, "is not NetCDF, or is damaged.", _REPLY_CURE) from None
    parts = [part.rename({old: new for old, new in _OLD_NAMES.items() if old in part.dims}) for part in parts]
    axes = {"valid_time", *(DIMENSIONS if store.product.has_levels else DIMENSIONS[1:])}
    if odd := [part for part in parts if set(part.dims) != axes]:
        raise InputError(_REPLY, f"has the unknown dimensions {', '.join(map(str, odd[0].dims))}.", _REPLY_CURE)
    if absent := set(store.product.variables).difference(*(part.data_vars for part in parts)):
        raise InputError(_REPLY, f"lacks the variables {', '.join(sorted(absent))}.", _REPLY_CURE)
    for hour in hours:
        slices = [part.sel(valid_time=hour) for part in parts if hour in part.indexes["valid_time"]]
        fields = {name: field.reset_coords(drop=True) for part in slices for name, field in part.data_vars.items()}
        if fields.keys() >= store.product.variables.keys():
            versions = [int(version) for part in slices for version in np.ravel(part.get("expver", []))]
            store.write(hour, xr.Dataset(fields), "era5t" if _PRELIMINARY_VERSION in versions else "era5")


def _members(reply: IO[bytes], settings: Settings) -> list[IO[bytes]]:
    """In memory, so that their names lead nowhere. zipfile never gives more than a member's stated size."""
    with zipfile.ZipFile(reply) as archive:
        if sum(member.file_size for member in archive.infolist()) > settings.limits.max_unpacked_gb * 1e9:
            cause = f"unpacks to more than {settings.limits.max_unpacked_gb:g} GB."
            raise InputError(_REPLY, cause, "Choose a smaller region, or raise limits.max_unpacked_gb.")
        return [io.BytesIO(archive.read(name)) for name in archive.namelist() if name.endswith(".nc")]


def _connect(settings: Settings) -> Any:
    """A client that neither retries (by default 500 times), nor waits, nor logs."""
    key, url = _key(), credentials.cds_url(settings)
    with warnings.catch_warnings(action="ignore"):  # of the store's news, if they cannot be had
        return cdsapi.Client(
            url=url,
            key=key,
            timeout=settings.providers.timeout_s,
            retry_max=1,
            sleep_max=settings.providers.cds_poll_s,
            wait_until_complete=False,
            quiet=True,
            progress=False,
            **{f"{level}_callback": lambda *_: None for level in ("info", "warning", "error", "debug")},
        )


def _sort_fault(error: Exception) -> Exception:
    """The store tells most refusals apart only in words."""
    if passing := as_passing(error):
        return passing
    reply = error.response if isinstance(error, requests.HTTPError) else None
    status, words = None if reply is None else reply.status_code, str(error).lower()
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
