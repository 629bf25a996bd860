"""Check versions, disk, credentials and the way to each provider that a run would use. No data is downloaded."""

import platform
import shutil
from collections.abc import Callable
from importlib import metadata
from typing import Literal, NamedTuple

from packaging.requirements import Requirement

from contrail_core.base.errors import ContrailError, ProviderError
from contrail_core.base.settings import Settings
from contrail_core.fetch import cds, credentials, eumetsat, gfs, opensky_history, opensky_rest
from contrail_core.fetch.buckets import ENDPOINT_CURE, Buckets, own_endpoint
from contrail_core.fetch.cache import Cache
from contrail_core.fetch.choice import choose_traffic, choose_weather
from contrail_core.fetch.order import DAY, now
from contrail_core.fetch.retries import impatient, in_parallel
from contrail_core.fetch.weather import era5_provider
from contrail_core.fetch.web import Service

DISTRIBUTION = "contrail-pipeline"
_DAY_GB = 3.0  # a continental day in the cache
_STALLED_DAYS = 14
_NETWORK_CURE = "Check the network, any proxy (HTTPS_PROXY) and the provider's address in `contrail settings`."


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "FAIL"]
    text: str
    cure: str = ""


def examine(settings: Settings) -> dict[str, Finding]:
    settings = impatient(settings)
    checks = {
        "versions": _check_versions,
        "disk": _check_disk,
        "imagery": _check_imagery,
        "meteosat": _check_meteosat,
        "weather": _check_weather,
        "traffic": _check_traffic,
        "record": _check_live_states,
    }

    def run(check: Callable[[Settings], Finding]) -> Finding:
        try:
            return check(settings)
        except ContrailError as error:
            cure = _NETWORK_CURE if isinstance(error, ProviderError) else error.cure
            return Finding("FAIL", f"{error.source}: {error.cause}", cure)

    return dict(zip(checks, in_parallel(run, checks.values(), len(checks)), strict=True))


def _check_versions(_: Settings) -> Finding:
    unmet = {}
    for requirement in map(Requirement, metadata.requires(DISTRIBUTION) or []):
        needed = not requirement.marker or requirement.marker.evaluate({"extra": ""})
        version = _version(requirement.name)
        if needed and not (version and requirement.specifier.contains(version, prereleases=True)):
            unmet[f'"{requirement.name}{requirement.specifier}"'] = f"{requirement.name} is {version or 'missing'}"
    if unmet:
        return Finding("FAIL", f"{'; '.join(unmet.values())}.", f"pip install {' '.join(unmet)}")
    names = (DISTRIBUTION, "prefect", "dask", "satpy", "zarr", "s3fs", "cdsapi", "eumdac", "pyopensky")
    versions = ", ".join(f"{name} {_version(name) or 'not installed'}" for name in names)
    return Finding("ok", f"Python {platform.python_version()}, {versions}.")


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _check_disk(settings: Settings) -> Finding:
    cache = Cache(settings)
    used_gb, free_gb = cache.size() / 1e9, shutil.disk_usage(cache.root).free / 1e9
    cache.close(trim=False)
    cap_gb = settings.cache.max_size_gb
    text = f"{cache.root} holds {used_gb:.1f} of at most {cap_gb:g} GB; {free_gb:.1f} GB are free."
    if free_gb + used_gb < min(_DAY_GB, cap_gb):
        return Finding("FAIL", text, f"A day takes about {_DAY_GB:g} GB. Free some space, or move cache.directory.")
    if free_gb + used_gb < cap_gb:
        return Finding("note", text, "The cache could fill the disk. Lower cache.max_size_gb, or move cache.directory.")
    return Finding("ok", text)


def _check_imagery(settings: Settings) -> Finding:
    endpoint = own_endpoint(settings.providers) or "AWS"
    if not Buckets(settings.providers).exists("noaa-goes16"):
        return Finding("FAIL", f"{endpoint} does not hold NOAA's buckets.", ENDPOINT_CURE)
    return Finding("ok", f"NOAA's buckets answer at {endpoint}; they need no account.")


def _check_meteosat(settings: Settings) -> Finding:
    if credentials.eumetsat_key() is None:
        return Finding("note", "No EUMETSAT key is set, so Europe and Africa cannot be fetched.", eumetsat.KEY_CURE)
    eumetsat.check_key(settings.providers)
    return Finding(
        "ok", f"{eumetsat.NAME} accepts the key.", f"Each run tests the licence first. {eumetsat.LICENCE_CURE}"
    )


def _check_weather(settings: Settings) -> Finding:
    source, reason = choose_weather(settings)
    if source == "gfs":
        if not gfs.is_published(now().floor("h"), settings):
            return Finding("FAIL", f"No run of GFS, {reason}, covers the present hour.", ENDPOINT_CURE)
        return Finding("ok", f"GFS, {reason}, covers the present hour.")
    if source == "cds":
        cds.check_key(settings)
    provider = era5_provider(settings)
    newest = provider.read_reach(settings).last
    text = f"ERA5 from {provider.NAME}, {reason}, reaches {newest:%Y-%m-%d %H:%M}."
    if (lag_days := (now() - newest) // DAY) > _STALLED_DAYS:
        other = "arco" if source == "cds" else "cds, with a key in CDSAPI_KEY"
        return Finding("note", f"{text} That is {lag_days} days ago.", f"For newer days try weather_source {other}.")
    if source == "cds":
        return Finding("ok", f"{text} The key is accepted.", f"Each run tests the licence first. {cds.LICENCE_CURE}")
    return Finding("ok", text)


def _check_traffic(settings: Settings) -> Finding:
    source, reason = choose_traffic(settings)
    if source == "opensky":
        opensky_history.check_access(settings)
        return Finding("ok", f"{opensky_history.NAME}, {reason}, answers a query.")
    if source == "recording":
        folder = settings.providers.recording_directory
        days = sorted({path.parent.name for path in folder.glob("*/states-*")}) if folder else []
        if not days:
            cure = "Run `contrail record`, and set providers.recording_directory to its folder."
            return Finding("FAIL", f"There is no recording in {folder or 'any folder'}.", cure)
        return Finding("ok", f"{folder} holds recordings from {days[0]} to {days[-1]}.")
    with Service("adsb.lol", settings) as service:
        service.request("HEAD", settings.providers.adsb_lol_url)
    return Finding("ok", f"adsb.lol, {reason}, answers. It costs up to 3.5 GB a day, whatever the region.")


def _check_live_states(settings: Settings) -> Finding:
    if (login := credentials.opensky_api_client()) is None:
        cure = (
            "Only `contrail record` uses one: OPENSKY_CLIENT_ID and OPENSKY_CLIENT_SECRET give ten times the credits."
        )
        return Finding("note", "No OpenSky API client is set.", cure)
    with Service(opensky_rest.NAME, settings) as service:
        opensky_rest.api_client_token(service, login).get()
    return Finding("ok", "OpenSky accepts the API client.")
