"""Fetch the inputs that a request does not name."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING

from contrail_core.api.arguments import Download
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Box
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import Extent, with_margins
from contrail_core.base.settings import Settings
from contrail_core.detection.registry import make_detector
from contrail_core.fetch.cache import Cache
from contrail_core.fetch.choice import plan_download
from contrail_core.fetch.order import Order
from contrail_core.fetch.providers import check_beforehand, fetch
from contrail_core.flights.traffic import count_positions
from contrail_core.maps.land import share_far_from_land
from contrail_core.read.imagery.grid_choice import grid_over
from contrail_core.read.paths import expand, from_anywhere, name_files
from contrail_core.store.record import Record
from contrail_core.store.replacing import Holdings
from tasks.request import Request

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("contrail_core")

_RADIO_HORIZON_KM = 400  # of an aircraft at cruise


def extent_asked_for(request: Request) -> Extent:
    """For a request without imagery of its own, which has to name its window and region."""
    assert request.window and request.box
    grid_over(request.box, request.settings)  # refuses a region that is too large
    return Extent(request.window, with_margins(request.window, request.settings), request.box)


def check_before_downloading(request: Request, extent: Extent, cache: Cache) -> None:
    """Say what is coming, and refuse now what would be refused after it had come."""
    settings = request.settings
    if "imagery" in request.to_fetch:  # given imagery is checked as it is opened
        request.check_store_has_room(Holdings(extent.window, extent.box))
    orders = {kind: _order(kind, extent, settings, cache, Ledger.silent()) for kind in request.to_fetch}
    needed, optional = _bands(settings)
    for kind, order in orders.items():
        logger.info(plan_download(kind, order.window, order.box, settings, (*needed, *optional)))
    if "traffic" in orders:
        _tell_of_reception(extent.box, orders["traffic"])
    check_beforehand(orders)


def _tell_of_reception(region: Box, order: Order) -> None:
    own = order.settings.providers.own_tracks
    if own and not count_positions(own, order.settings, order.window, order.box):
        logger.warning("%s: no flight in these own tracks is in the region from %s.", name_files(own), order.window)
    if (share := share_far_from_land(region, _RADIO_HORIZON_KM)) >= 0.01:
        remedy = (
            "only your own tracks can be named" if own else "no contrail gets a flight, unless you add --own-tracks"
        )
        logger.log(
            logging.WARNING if share >= 0.1 else logging.INFO,
            f"{share:.0%} of the region is out of reach of ground receivers, being over {_RADIO_HORIZON_KM} km from "
            f"land. There {remedy}.",
        )


def download(kind: str, extent: Extent, settings: Settings, cache: Cache, client: "Client | None" = None) -> Download:
    """Scans are only listed, and left to the workers that detect them, unless this process needs them to follow."""
    record = Record()
    record.ledger.focus_on(extent.window)
    with record.timing(f"fetch {kind}"):
        order = replace(_order(kind, extent, settings, cache, record.ledger), client=client)
        paths, data = fetch(kind, order, *_bands(settings), only_list=not settings.lifecycle.follow)
    return Download(paths, record, listed=data) if kind == "imagery" else Download(paths, record, data=data)


def with_own_tracks(traffic: list[str] | Download, settings: Settings) -> list[str] | Download:
    """The traffic that was given or fetched, together with `providers.own_tracks`."""
    if not (own := expand(settings.providers.own_tracks)):
        return traffic
    if isinstance(traffic, list):
        return [*traffic, *own]
    fetched = traffic.paths if traffic.data is None else [traffic.data]
    return replace(traffic, paths=[*traffic.paths, *map(from_anywhere, own)], data=[*fetched, *own])


def _order(kind: str, extent: Extent, settings: Settings, cache: Cache, ledger: Ledger) -> Order:
    window, box = (extent.seen, extent.box) if kind == "imagery" else extent.of_formation(settings)
    return Order(window, extent.window, box, cache, settings, ledger)


def _bands(settings: Settings) -> tuple[tuple[Band, ...], tuple[Band, ...]]:
    """Those that are needed, and those that are used if they are there."""
    detector = make_detector(settings)
    return tuple(dict.fromkeys((*detector.bands, *ASH_BANDS))), tuple(detector.optional_bands)
