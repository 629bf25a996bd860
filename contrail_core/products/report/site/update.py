"""Bring a site up to date with its store."""

import logging
import os
from contextlib import suppress
from datetime import date
from importlib.metadata import version

from pydantic import ValidationError

from contrail_core.base import fingerprints
from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.products.report.flying import sum_flying
from contrail_core.products.report.page import GENERATOR, PAGE_SUFFIXES, site_page
from contrail_core.products.report.period import Period, split_into_days
from contrail_core.products.report.site.flights import pack_shards, replace_days
from contrail_core.products.report.site.folder import Folder
from contrail_core.products.report.site.index import Digest, digest_of, index_files
from contrail_core.status import judge_days
from contrail_core.store.reading import open_store

logger = logging.getLogger("contrail_core")

Url = str | os.PathLike[str]


def update_site(store_url: Url, site_url: Url, settings: Settings) -> list[date]:
    """Write the pages of the days that have changed, newest first, and then the index.

    An update that is interrupted goes on where it stopped. Only one should write to a site at a time.

    Args:
        store_url: A folder or an s3:// URL.
        site_url: Likewise. It is made if it does not exist.
        settings: `report.max_size_mb` bounds each day's page.

    Returns:
        The days whose pages were written, in order.

    Raises:
        InputError: If a day cannot be drawn. The other days and the index are written first.
    """
    periods = split_into_days(open_store(store_url).partitions)
    check_site(site_url)
    folder = Folder(site_url)
    digests = read_digests(folder)
    for gone in digests.keys() - set(map(str, periods)):
        _remove_day(folder, digests.pop(gone).day)
    changed = [day for day, period in periods.items() if not _is_current(digests.get(period.day), period, settings)]
    faults = []
    for number, day in enumerate(reversed(changed), 1):
        logger.info("%s: writing its page of the site (%d of %d).", day, number, len(changed))
        try:
            digests[str(day)] = _write_day(folder, periods[day].afresh(), settings, store_url)
        except InputError as fault:
            if fault.source == folder.url:
                raise
            faults.append(fault)
            logger.warning("%s: its page could not be written. %s", day, fault)
            if digests.pop(str(day), None):  # it shows a run that the store no longer holds
                _remove_day(folder, str(day))
    files = index_files(judge_days(os.fspath(store_url), settings), digests, settings.warming)
    stored = folder.read(list(files))
    folder.write({name: content for name, content in files.items() if content != stored.get(name)})
    if faults:
        raise faults[0]
    return changed


def check_site(site_url: Url) -> None:
    """Refuse a place that cannot be reached, is a file, or holds another site, whose index would be lost."""
    folder = Folder(site_url)
    if folder.url.lower().endswith(PAGE_SUFFIXES):
        raise InputError(folder.url, "is named as one page, but a site is a folder.", "Give a folder's name.")
    index = folder.read(["index.html"]).get("index.html")
    if index is not None and f'<meta name="generator" content="{GENERATOR} site">'.encode() not in index:
        cause = "holds an index.html that is not of a contrail site; it was left as it is."
        raise InputError(folder.url, cause, "Give a new or empty folder.")


def read_digests(folder: Folder) -> dict[str, Digest]:
    """By day. A day whose digest is damaged, or whose page is gone, is left out and so written again."""
    present = {f"days/{name}" for name in folder.names("days")}
    names = [name for name in sorted(present) if name.endswith(".json") and f"{name[:-5]}.html" in present]
    digests = {}
    for content in folder.read(names).values():
        with suppress(ValidationError):
            digest = Digest.model_validate_json(content)
            digests[digest.day] = digest
    return digests


def _is_current(digest: Digest | None, period: Period, settings: Settings) -> bool:
    return digest is not None and digest.fingerprint == _fingerprint(period, settings, digest.may_share_flights)


def _fingerprint(period: Period, settings: Settings, with_neighbours: bool) -> str:
    """The verdict on a flight that crosses midnight depends on the neighbouring days too."""
    runs = [run.revision for run in period.partitions] + [run.name for run in period.neighbours if with_neighbours]
    options = settings.report.model_dump(exclude={"site"}) | settings.warming.model_dump()
    return fingerprints.digest(runs, options, version(GENERATOR))


def _write_day(folder: Folder, period: Period, settings: Settings, store_url: Url) -> Digest:
    flying = sum_flying(period)
    digest = digest_of(period, flying, _fingerprint(period, settings, period.may_share_flights))
    folder.write({f"days/{period.day}.html": site_page(period, flying, settings, os.fspath(store_url))})
    replace_days(folder, {period.day: pack_shards(flying.flights)})
    folder.write({f"days/{period.day}.json": digest.model_dump_json().encode()})
    return digest


def _remove_day(folder: Folder, day: str) -> None:
    replace_days(folder, {day: None})
    for suffix in ("html", "json"):
        folder.remove(f"days/{day}.{suffix}")
