"""Find a day's archive among adsb.lol's releases by their download addresses: GitHub's API is rationed."""

from dataclasses import dataclass
from string import ascii_lowercase

import pandas as pd

from contrail_core.sources.providers.web import Service

# Several servers publish each day. In order of preference, and the rarer ones only if the usual two are absent.
_SERVERS = (("prod-0", "staging-0"), ("prod-0tmp", "staging-0tmp", "prod-1"))
_MUCH_SMALLER = 0.8  # a server that was down for part of the day


@dataclass(frozen=True)
class Release:
    tag: str
    parts: dict[str, int]  # address and size, in order

    @property
    def size(self) -> int:
        return sum(self.parts.values())


def find_release(service: Service, day: pd.Timestamp) -> Release | None:
    # The last days of a year are sometimes in the next year's repository.
    years = (day.year, day.year + 1) if day.month == 12 else (day.year,)
    for year in years:
        for servers in _SERVERS:
            tags = [f"v{day:%Y.%m.%d}-planes-readsb-{server}" for server in servers]
            releases = [Release(tag, _find_parts(service, year, tag)) for tag in tags]
            if largest := max(release.size for release in releases):
                return next(release for release in releases if release.size >= _MUCH_SMALLER * largest)
    return None


def _find_parts(service: Service, year: int, tag: str) -> dict[str, int]:
    tar = f"{service.settings.providers.adsb_lol_url}/globe_history_{year}/releases/download/{tag}/{tag}.tar"
    parts = {}
    for letter in ascii_lowercase:
        if not (size := _size(service, f"{tar}.a{letter}")):
            break
        parts[f"{tar}.a{letter}"] = size
    if not parts and (size := _size(service, tar)):  # under 2 GB it is not split
        parts[tar] = size
    return parts


def _size(service: Service, url: str) -> int:
    reply = service.request("HEAD", url, expect=(404,))
    if reply.is_success and not reply.headers.get("content-length", "").isdigit():
        raise service.unexpected(f"{url} does not tell its size")
    return int(reply.headers["content-length"]) if reply.is_success else 0
