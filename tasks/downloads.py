"""Fetch the inputs that a request does not name."""

import logging

from distributed import Client

from contrail_core import fetch
from contrail_core.api.arguments import Download
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.margins import Extent, with_margins
from contrail_core.base.settings import Settings
from contrail_core.detection.registry import make_detector
from contrail_core.read.imagery.grid_choice import grid_over
from contrail_core.store.record import Record
from contrail_core.store.replacing import Holdings
from tasks.request import Request

logger = logging.getLogger("contrail_core")


def extent_asked_for(request: Request) -> Extent:
    """For a request without imagery of its own, which has to name its window and region."""
    assert request.window and request.box
    grid_over(request.box, request.settings)  # refuses a region that is too large
    return Extent(request.window, with_margins(request.window, request.settings), request.box)


def check_before_downloading(request: Request, extent: Extent) -> None:
    """Say what is coming, and refuse now what would be refused after it had come."""
    settings = request.settings
    if "imagery" in request.to_fetch:  # given imagery is checked as it is opened
        request.check_store_has_room(Holdings(extent.window, extent.box))
    wanted = {kind: _wanted(kind, extent, settings) for kind in request.to_fetch}
    needed, optional = _bands(settings)
    for kind, (window, box) in wanted.items():
        for line in fetch.plan_downloads([kind], window, box, settings, (*needed, *optional)):
            logger.info(line)
    fetch.check_beforehand(wanted, extent.window, settings)


def download(kind: str, extent: Extent, settings: Settings, client: Client | None = None) -> Download:
    """The cache keeps the files until their paths are given to `providers.release`.

    Scans are only listed, and left to the workers that detect them, unless this process needs them to follow contrails.
    """
    record = Record()
    record.ledger.focus_on(extent.window)
    with record.timing(f"fetch {kind}"):
        order = (*_wanted(kind, extent, settings), settings, record.ledger, *_bands(settings), extent.window)
        if kind == "imagery" and not settings.lifecycle.follow:
            listed = fetch.list_scans(*order)
            return Download(list(listed.files), record, listed)
        return Download(fetch.fetch(kind, *order, client), record)


def _wanted(kind: str, extent: Extent, settings: Settings) -> tuple[Window, Box]:
    return (extent.seen, extent.box) if kind == "imagery" else extent.of_formation(settings)


def _bands(settings: Settings) -> tuple[tuple[Band, ...], tuple[Band, ...]]:
    """Those that are needed, and those that are used if they are there."""
    detector = make_detector(settings)
    return tuple(dict.fromkeys((*detector.bands, *ASH_BANDS))), tuple(detector.optional_bands)
