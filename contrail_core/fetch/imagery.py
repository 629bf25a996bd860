"""Fetch the scans and bands that a window needs."""

from collections.abc import Sequence
from itertools import groupby

import pandas as pd

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import Window
from contrail_core.base.settings import Settings
from contrail_core.fetch.buckets import ENDPOINT_CURE, own_endpoint
from contrail_core.fetch.listed_scans import ListedScans, cached_path, download_file, open_archive
from contrail_core.fetch.noaa_imagery import read_extent
from contrail_core.fetch.order import DAY, Fetched, Order, now, steps_touching, uncovered
from contrail_core.fetch.retries import in_parallel
from contrail_core.fetch.satellites import choose_product, choose_slot
from contrail_core.fetch.scan_archive import RemoteFile, RemoteScan


def absence_cure(settings: Settings) -> str:
    cure = "Check the date, providers.satellite and the product, or give files with --imagery."
    is_redirected = own_endpoint(settings.providers) and not settings.providers.s3_endpoint_url
    return f"{cure} {ENDPOINT_CURE}" if is_redirected else cure


class ImageryFetch:
    def __init__(self, order: Order, bands: Sequence[Band]) -> None:
        window, box = order.window, order.box
        # Workers have an environment of their own, so the endpoint goes with the settings.
        settings = order.settings.with_values("providers", s3_endpoint_url=own_endpoint(order.settings.providers))
        self.order, self.window, self.box, self.cache, self.settings = order, window, box, order.cache, settings
        self.slot = choose_slot(window, box, settings)
        self.product = choose_product(self.slot, box, settings)
        self.cadence = pd.Timedelta(seconds=settings.providers.scan_cadence_s)
        if (frames := (window.end - window.start) // self.cadence) > settings.limits.max_frames:
            cure = "Shorten it, lengthen providers.scan_cadence_s, or raise limits.max_frames."
            raise InputError(window, f"holds {frames:,} frames, more than {settings.limits.max_frames:,}.", cure)
        self.threads = settings.providers.parallel_downloads
        self.archive = open_archive(self.slot.instrument, settings.providers)
        self.bands = sorted(set(bands), key=lambda band: band.value)

    def run(self, optional_bands: Sequence[Band], only_list: bool) -> Fetched:
        """Fetch all scans now, or leave that to whoever gets the ListedScans."""
        chosen = self._choose_scans()
        scans = [scan for scan in chosen if self.window.contains(scan.start)]
        bands = sorted({*self.bands, *optional_bands}, key=lambda band: band.value)
        files, needed = self._files(scans, bands), frozenset(self._files(scans, self.bands))
        listed = ListedScans(self.slot.instrument, files, needed, self.order.own, self.settings)
        if only_list:
            self._report(chosen)
            return Fetched(list(files), listed)
        listed.make_room(list(files), self.cache)
        wanted, paths = [list(self._files([scan], bands)) for scan in scans], []
        outcomes = in_parallel(lambda of_scan: listed.download(of_scan, self.cache), wanted, self.threads)
        for scan, outcome in zip(scans, outcomes, strict=True):
            if isinstance(outcome, dict):
                paths += list(outcome)
                continue
            chosen.remove(scan)
            if isinstance(outcome, ProviderError):
                self.order.ledger.warn(
                    f"The run goes on without a part of its margin. {outcome.source}: {outcome.cause}"
                )
        self._report(chosen)
        return Fetched(paths)

    def check_beforehand(self) -> None:
        """Refuse a run's own window if the satellite made no scan in it, or if the user may not have its scans."""
        own = self.order.own
        days = (self.cache.path("imagery", f"{day:%Y-%m-%d}") for day in steps_touching(own, DAY))
        if any(self.archive.names.fullmatch(path.name) for day in days for path in day.glob("*")):
            return
        folders = (folder for folder in steps_touching(own, self.archive.folder_step) if folder <= now())
        if not (scans := next(filter(None, map(self._list, folders)), None)):
            spacecraft = self.slot.spacecraft_at(own.start)[0]
            cause = f"there is none: {spacecraft} has no {self.product} scan of that time."
            raise InputError(f"imagery for {own}", cause, absence_cure(self.order.settings))
        self.archive.check_access(scans[0].files(list(Band))[0])

    def _choose_scans(self) -> list[RemoteScan]:
        """One scan a step of the clock. Whole steps are looked at, so the choice does not depend on the window."""
        steps = Window(self.window.start.floor(self.cadence), self.window.end.ceil(self.cadence))
        folders = steps_touching(steps, self.archive.folder_step)
        listed = [scan for scans in in_parallel(self._list, folders, self.threads) for scan in scans]
        listed = sorted((scan for scan in listed if steps.contains(scan.start)), key=lambda scan: scan.start)
        by_step = [list(scans) for _, scans in groupby(listed, key=lambda scan: scan.start.floor(self.cadence))]
        if self.product != "mesoscale":
            return [scans[0] for scans in by_step]
        return [scan for scan in in_parallel(self._best_sector, by_step, self.threads) if scan]

    def _list(self, folder: pd.Timestamp) -> list[RemoteScan]:
        # GOES-17 made no CONUS scans while it ran hot, but went on with full disks.
        fall_back = self.product == "conus" and self.settings.providers.imagery_product == "auto"
        for product in [self.product, "full-disk"] if fall_back else [self.product]:
            for spacecraft in self.slot.spacecraft_at(folder):
                scans = self.archive.list_scans(self.slot, spacecraft, product, folder, self.box)
                if complete := [scan for scan in scans if scan.bands.keys() >= set(self.bands)]:
                    return complete
        return []

    def _best_sector(self, scans: list[RemoteScan]) -> RemoteScan | None:
        """Of the first scan of each mesoscale sector, the one that sees most of the region. Sectors move."""
        first = {scan.files(self.bands)[0].name.split("-")[2]: scan for scan in reversed(scans)}
        candidates = [first[sector] for sector in sorted(first)]
        shares = [self._share_seen(scan) for scan in candidates]
        return candidates[shares.index(max(shares))] if max(shares) else None

    def _share_seen(self, scan: RemoteScan) -> float:
        if (path := download_file(self.archive, scan.files(self.bands)[0], scan.start, self.cache)) is None:
            return 0.0
        least = 1e-9  # enough to be taken if nothing is better; the reader then says what is wrong with it
        if (extent := read_extent(path)) is None:
            return least
        return max(float(extent.contains(*self.box.lattice()).mean()), least) if extent.overlaps(self.box) else 0.0

    def _files(self, scans: list[RemoteScan], bands: list[Band]) -> dict[str, tuple[RemoteFile, pd.Timestamp]]:
        files = [(file, scan.start) for scan in scans for file in scan.files(bands)]
        return {str(cached_path(file, start, self.cache)): (file, start) for file, start in files}

    def _report(self, found: list[RemoteScan]) -> None:
        self.order.ledger.note(f"Imagery: {self.product} scans of {self.slot.name}, by {self.archive.credit}.")
        where = " over the region" if self.product == "mesoscale" else ""
        reason = f"{self.slot.name} has no {self.product} scan{where} with all the needed bands"
        for gap in uncovered(self.window, map(self._step_of, found)):
            self.order.ledger.gap("imagery", gap.start, gap.end, reason)

    def _step_of(self, scan: RemoteScan) -> Window:
        """The time in which no other scan is expected."""
        steps = (self.cadence, pd.Timedelta(seconds=scan.repeat_s))
        return Window(
            min(scan.start.floor(step) for step in steps), max(scan.start.floor(step) + step for step in steps)
        )
