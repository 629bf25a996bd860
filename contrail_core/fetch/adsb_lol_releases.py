"""Find a day's archives among adsb.lol's releases by their download addresses: GitHub's API is rationed."""

import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import median_high
from string import ascii_lowercase

import pandas as pd

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.fetch.order import DAY, now
from contrail_core.fetch.retries import impatient, in_parallel
from contrail_core.fetch.web import Service

NAME = "adsb.lol"
FIRST_DAY = pd.Timestamp("2023-02-16")
UNUSABLE = ": all damaged"
WHOLE_DAY_SHARE = 0.82  # of the usual size; a server that was down for some hours has left 52 to 80 %

# Several servers, the replicas, publish each day. In the first weeks there were only the last two.
_REPLICAS = ("prod-0", "staging-0", "prod-0tmp", "staging-0tmp", "prod-1", "test-0", "test-1")
_WITHOUT_ADSB = "mlatonly"  # only positions from multilateration, although it is the preferred one on some days
_NEIGHBOURS_DAYS = (-7, -1, 1)


@dataclass(frozen=True)
class Release:
    """One replica's archive of one day."""

    tag: str
    parts: dict[str, int]  # address and size, in order
    version: str | None  # changes when it is uploaded again, if the server tells

    @property
    def size(self) -> int:
        return sum(self.parts.values())

    def __str__(self) -> str:
        return f"{self.tag} ({self.size} bytes, version {self.version or 'unknown'})"


class Releases:
    """What adsb.lol offers at present. Each question is asked once."""

    def __init__(self, service: Service) -> None:
        self.service, self._url = service, service.settings.providers.adsb_lol_url
        self._preferred_lists: dict[int, str | None] = {}
        self._in_doubt: set[pd.Timestamp] = set()  # days about which a question went unanswered
        self._by_day: dict[pd.Timestamp, list[Release]] = {}

    def of_day(self, day: pd.Timestamp) -> list[Release]:
        """In the order in which to try them: the preferred one first, and those that hold part of the day last."""
        if day not in self._by_day:
            # The last days of a year are sometimes in the next year's repository.
            years = (day.year, day.year + 1) if day.month == 12 else (day.year,)
            found = (self._in_repository(day, year) for year in years if day + DAY <= now())
            self._by_day[day] = next(filter(None, found), [])
        return self._by_day[day]

    def has_changed(self, day: pd.Timestamp, tried: str) -> bool:
        """Whether reading a day again would meet other archives than those that were `tried`."""
        if not (offered := self.of_day(day)) or (tried and day in self._in_doubt):
            return False
        if tried.endswith(UNUSABLE):
            return describe(offered) + UNUSABLE != tried
        return describe(offered[: tried.count(";") + 1]) != tried

    def usual_size(self, day: pd.Timestamp) -> float:
        """The size that a whole archive of this day should have, by the other replicas and the neighbouring days."""
        neighbours = []
        for days in _NEIGHBOURS_DAYS:
            with suppress(InputError, ProviderError):  # they are only a yardstick
                neighbours.append(self._largest(day + days * DAY))
        return max(self._largest(day), median_high(list(filter(None, neighbours)) or [0]))

    def _largest(self, day: pd.Timestamp) -> int:
        return max((release.size for release in self.of_day(day)), default=0)

    def _in_repository(self, day: pd.Timestamp, year: int) -> list[Release]:
        prefix = f"v{day:%Y.%m.%d}-planes-readsb-"
        recommended = self._preferred_list(year)
        listed = re.findall(rf"/download/{re.escape(prefix)}([\w-]+)/", recommended or "")
        preferred = [prefix + replica for replica in listed[:1] if _WITHOUT_ADSB not in replica]
        tags = dict.fromkeys([*preferred, *(prefix + replica for replica in _REPLICAS)])
        threads = self.service.settings.providers.parallel_downloads
        faults: list[InputError | ProviderError] = []

        def probe(tag: str) -> Release | None:
            try:
                return self._probe(year, tag)
            except (InputError, ProviderError) as fault:
                faults.append(fault)
                return None

        releases = list(filter(None, in_parallel(probe, tags, threads)))
        if faults and not releases:  # one replica that answers is enough
            raise faults[0]
        if faults or recommended is None:
            self._in_doubt.add(day)
        largest = max((release.size for release in releases), default=0)
        whole = [release for release in releases if release.size >= WHOLE_DAY_SHARE * largest]
        return whole + sorted((it for it in releases if it not in whole), key=lambda release: -release.size)

    def _preferred_list(self, year: int) -> str | None:
        """A line for each day, with the replica that adsb.lol recommends. None if GitHub, which rations it, refuses."""
        if year not in self._preferred_lists:
            url, self._preferred_lists[year] = f"{self._url}/globe_history_{year}/raw/main/PREFERRED_RELEASES.txt", None
            with Service(NAME, impatient(self.service.settings)) as hurried, suppress(InputError, ProviderError):
                reply = hurried.request("GET", url, expect=(404,))
                self._preferred_lists[year] = reply.text if reply.is_success else ""
        return self._preferred_lists[year]

    def _probe(self, year: int, tag: str) -> Release | None:
        tar = f"{self._url}/globe_history_{year}/releases/download/{tag}/{tag}.tar"
        parts = {}
        for letter in ascii_lowercase:
            if not (part := self.service.probe(f"{tar}.a{letter}")):
                break
            parts[f"{tar}.a{letter}"] = part
        if not parts and (part := self.service.probe(tar)):  # under 2 GB it is not split
            parts[tar] = part
        etags = "".join(part.etag for part in parts.values())
        version = f"{zlib.crc32(etags.encode()):08x}" if etags else None
        return Release(tag, {url: part.size for url, part in parts.items()}, version) if parts else None


def describe(tried: Sequence[Release]) -> str:
    """For the record: the archives that were tried for a day. The last was used, unless UNUSABLE is appended."""
    return "; ".join(map(str, tried))


def traffic_has_changed(ledger: Ledger, settings: Settings) -> bool:
    """Whether this ledger's run would now meet other archives, or that of a margin day that was not out."""
    with Service(NAME, settings) as service:
        releases = Releases(service)
        return any(releases.has_changed(pd.Timestamp(day), tried) for day, tried in ledger.releases.items())
