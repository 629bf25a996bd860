"""Serve the benchmark day from stand-ins for its providers, on loopback and over a line of limited bandwidth.

    with serving_the_day(work, megabytes_per_s=25) as served:
        line = ["contrail", "run", "--date", "2024-03-05", "--region", "conus", "--out", store]
        subprocess.run(line, env=os.environ | served.environment)
        print(served.sent_gb, served.transfer_s)

- NOAA's bucket has the day's scans, which are of real size.
- ARCO-ERA5 has the day's weather on its own grid. The real store's rows go round the globe, and cost 2.1 GB.
- adsb.lol has an archive for the day and for each of its neighbours, of the real size in March 2024, which is half of
  a 3.5 GB day of 2025. They hold the day's own flights, and are filled up with copies of made-up aircraft on other
  continents. The own flights have fewer positions than real ones, so less is kept of an archive than of a real one.
"""

import mmap
import tarfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import pandas as pd
import xarray as xr

from benchmarks.speed_inputs import DAY, conus_day
from contrail_core.base.files import written_whole
from tests.standins.adsb_lol import AdsbLol
from tests.standins.arco import Arco
from tests.standins.buckets import key_of
from tests.standins.readsb import full_traces_of, world_traces
from tests.standins.server import Line, Reply, Request, Server, as_file

ARCHIVE_GB = 1.7
_MADE_UP_AIRCRAFT = 600


@dataclass(frozen=True)
class Served:
    environment: dict[str, str]
    servers: dict[str, Server]  # by kind of input
    line: Line

    @property
    def sent_gb(self) -> dict[str, float]:
        return {kind: sum(it.sent_bytes for it in server.requests) / 1e9 for kind, server in self.servers.items()}

    @property
    def transfer_s(self) -> float:
        """What the line needs for all that has been sent."""
        return self.line.sent_bytes / self.line.bytes_per_s


@contextmanager
def serving_the_day(work: Path, megabytes_per_s: float) -> Iterator[Served]:
    """The servers are threads of this process. The archives are made once, and kept in the work folder."""
    folder, line = conus_day(work), Line(megabytes_per_s * 1e6)
    adsb_lol = AdsbLol()
    for day, path in _archives(work).items():
        with path.open("rb") as file:
            adsb_lol.publish(day, memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)))
    bucket, arco = _FolderBucket(folder / "imagery"), Arco(xr.load_dataset(folder / "weather.nc"))
    servers: dict[str, Server] = {"imagery": bucket, "weather": arco, "traffic": adsb_lol}
    with ExitStack() as stack:
        for server in servers.values():
            stack.enter_context(server).line = line
        choices = {"S3_ENDPOINT_URL": bucket.url, "WEATHER_SOURCE": "arco", "TRAFFIC_SOURCE": "adsb-lol"}
        environment = {f"CONTRAIL_PROVIDERS__{name}": value for name, value in choices.items()}
        environment |= {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1", "AWS_EC2_METADATA_DISABLED": "true"}
        yield Served(environment | arco.environment | adsb_lol.environment, servers, line)


class _FolderBucket(Server):
    """moto would keep the files in memory, and take the CPU from what is measured."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._files = {"/{}/{}".format(*key_of(path.name)): path for path in sorted(folder.iterdir())}

    def answer(self, request: Request) -> Reply:
        if "list-type" not in request.query:
            path = self._files.get(request.path)
            return as_file(path.read_bytes(), request) if path else Reply(404)
        bucket = request.path.rstrip("/") + "/"
        entries = "".join(
            f"<Contents><Key>{key.removeprefix(bucket)}</Key><Size>{path.stat().st_size}</Size></Contents>"
            for key, path in self._files.items()
            if key.startswith(bucket + request.query.get("prefix", ""))
        )
        return Reply(200, f"<ListBucketResult><IsTruncated>false</IsTruncated>{entries}</ListBucketResult>".encode())


def _archives(work: Path) -> dict[pd.Timestamp, Path]:
    days = pd.date_range(DAY.start - pd.Timedelta(days=1), periods=3)
    paths = {day: work / "archives" / f"{day:%Y-%m-%d}.tar" for day in days}
    if missing := {day: path for day, path in paths.items() if not path.exists()}:
        traffic = pd.read_parquet(conus_day(work) / "traffic.parquet")
        elsewhere = list(world_traces(DAY.start, _MADE_UP_AIRCRAFT, with_america=False).values())
        for day, path in missing.items():
            _write_archive(path, full_traces_of(traffic, day), elsewhere)
    return paths


def _write_archive(path: Path, members: dict[str, bytes], elsewhere: list[bytes]) -> None:
    missing_bytes = ARCHIVE_GB * 1e9 - sum(map(_bytes_in_tar, members.values()))
    for number, content in enumerate(cycle(elsewhere)):
        if (missing_bytes := missing_bytes - _bytes_in_tar(content)) < 0:
            break
        members[f"./traces/{number % 256:02x}/trace_full_{0x300000 + number:06x}.json"] = content
    with written_whole(path) as scratch, scratch.open("wb") as file:
        for name, content in sorted(members.items()):  # by the address's last digits, which mixes the continents
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            file.write(entry.tobuf(tarfile.GNU_FORMAT) + content + bytes(-len(content) % tarfile.BLOCKSIZE))
        file.write(bytes(2 * tarfile.BLOCKSIZE))


def _bytes_in_tar(content: bytes) -> int:
    return tarfile.BLOCKSIZE + len(content) + -len(content) % tarfile.BLOCKSIZE
