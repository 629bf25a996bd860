"""Bring a site up to date with its store."""

import logging
import os
from datetime import date

from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.products.report.page import PAGE_SUFFIXES, site_page
from contrail_core.products.report.period import Period, split_into_days
from contrail_core.products.report.rendering import GENERATOR
from contrail_core.products.report.site.digest import (
    Digest,
    digest_name,
    digest_of,
    fingerprint_of,
    page_name,
    read_digests,
)
from contrail_core.products.report.site.flights import describe_flights, pack_shards, replace_days
from contrail_core.products.report.site.folder import Folder
from contrail_core.products.report.site.index import index_files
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
    done = {(digest.day, digest.fingerprint) for digest in digests.values()}
    changed = [day for day, period in periods.items() if (period.day, fingerprint_of(period, settings)) not in done]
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
    files = index_files(judge_days(os.fspath(store_url), settings), digests)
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


def _write_day(folder: Folder, period: Period, settings: Settings, store_url: Url) -> Digest:
    page, packed = site_page(period, settings, os.fspath(store_url))
    flights = describe_flights(period)
    digest = digest_of(period, packed, flights, settings)
    folder.write({page_name(period.day): page})
    replace_days(folder, {period.day: pack_shards(flights)})
    folder.write({digest_name(period.day): digest.model_dump_json().encode()})
    return digest


def _remove_day(folder: Folder, day: str) -> None:
    replace_days(folder, {day: None})
    folder.remove(page_name(day))
    folder.remove(digest_name(day))
