"""adsb.lol's GitHub releases: a split tar of gzipped readsb traces a day and replica, behind a signed redirect."""

import io
import re
import tarfile
import zlib

import pandas as pd

from contrail_core.fetch.order import now
from tests.standins.readsb import traces_of
from tests.standins.server import Reply, Server, as_file

DELAY = pd.Timedelta(hours=4)  # from a day's end until its release


def to_tar(members):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, content in ({"./README.txt": b"ODbL", "./heatmap/00.bin.ttf": bytes(2000)} | members).items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def damaged(archive):
    """The same size, with the header of the last trace overwritten."""
    start = archive.rindex(b"./traces")
    return archive[:start] + b"?" * 512 + archive[start + 512 :]


class AdsbLol(Server):
    def __init__(self, traffic=None):
        super().__init__()
        self.assets, self.missing_days = {}, set()
        self._etags, self._preferred = {}, {}
        self.serve(traffic)

    def serve(self, traffic):
        """Publish these state vectors as `prod-0` when the first request comes, on the days that have none."""
        self._traffic = traffic

    def publish(self, day, content, server="prod-0", parts=2, year=None, preferred=False):
        """Upload an archive, in place of any under the same tag."""
        day = pd.Timestamp(day)
        tag = f"v{day:%Y.%m.%d}-planes-readsb-{server}"
        path, size = f"/globe_history_{year or day.year}/releases/download/{tag}/{tag}.tar", -(-len(content) // parts)
        self.assets = {name: asset for name, asset in self.assets.items() if not name.startswith(path)}
        names = [f"{path}.a{chr(ord('a') + number)}" for number in range(parts)] if parts > 1 else [path]
        for number, name in enumerate(names):
            self.assets[name] = content[number * size : (number + 1) * size]
            self._etags[name] = f'"0x{zlib.crc32(self.assets[name]):X}"'
        if preferred:
            self._preferred[day] = ",".join(self.url + name for name in names)

    def downloads(self, pattern=""):
        """The requests for an archive's content, without the probes."""
        return [it for it in self.seen(f"GET /assets.*{pattern}") if it.headers.get("Range") != "bytes=0-0"]

    def answer(self, request):
        with self.lock:
            traffic, self._traffic = self._traffic, None
            for day in set() if traffic is None else set(pd.to_datetime(traffic.lastposupdate, unit="s").dt.floor("D")):
                if not any(f"v{day:%Y.%m.%d}-planes-readsb-prod-0/" in name for name in self.assets):
                    self.publish(day, to_tar(traces_of(traffic, day)))
        if listing := re.fullmatch(r"(/globe_history_\d+/)raw/main/PREFERRED_RELEASES\.txt", request.path):
            lines = [line for line in self._preferred.values() if listing[1] in line and self._is_out(line)]
            return Reply(200, "\n".join(lines).encode())
        if (name := request.path.removeprefix("/assets")) != request.path:
            if request.method != "GET":
                return Reply(403)  # the signature is for GET
            reply = as_file(self.assets[name], request)
            reply.headers["ETag"] = self._etags[name]
            return reply
        if name in self.assets and self._is_out(name):
            return Reply(302, headers={"Location": f"{self.url}/assets{name}?signature=0"})
        return Reply(200 if name == "/" else 404)

    def _is_out(self, path):
        day = pd.Timestamp(re.search(r"/v([\d.]+)-", path)[1])
        return day not in self.missing_days and day + pd.Timedelta(days=1) + DELAY <= now()

    @property
    def environment(self):
        return {"CONTRAIL_PROVIDERS__ADSB_LOL_URL": self.url}
