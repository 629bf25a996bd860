"""adsb.lol's GitHub releases: a split tar of gzipped readsb traces a day, behind a redirect."""

import gzip
import io
import json
import tarfile

import pandas as pd

from tests.standins.server import Reply, Server, as_file

FOOT_M, KNOT_M_S = 0.3048, 1852 / 3600


def traces_of(traffic, day):
    """One day of state vectors as the archive's members. readsb stores a position once, at its own time."""
    start_s = pd.Timestamp(day).timestamp()
    rows = traffic[traffic.lastposupdate.between(start_s, start_s + 86_400, inclusive="left")]
    rows = rows.sort_values("time").drop_duplicates(["icao24", "lastposupdate"]).sort_values("lastposupdate")
    traces, callsigns = {}, {}
    for row in rows.itertuples():
        details = None if callsigns.get(row.icao24) == row.callsign else {"type": "adsb_icao", "flight": row.callsign}
        callsigns[row.icao24] = row.callsign
        altitude = "ground" if row.onground else row.baroaltitude / FOOT_M
        point = [row.lastposupdate - start_s, row.lat, row.lon, altitude, row.velocity / KNOT_M_S, row.heading, 0, 0]
        traces.setdefault(row.icao24, []).append([*point, details, "adsb_icao", row.geoaltitude / FOOT_M, 0])
    return {
        f"./traces/{icao[-2:]}/trace_full_{icao}.json": pack({"icao": icao, "timestamp": start_s, "trace": trace})
        for icao, trace in traces.items()
    }


def pack(document):
    return gzip.compress(json.dumps(document).encode(), 1, mtime=0)


def to_tar(members):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, content in ({"./README.txt": b"ODbL", "./heatmap/00.bin.ttf": bytes(2000)} | members).items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


class AdsbLol(Server):
    def __init__(self, traffic=None):
        super().__init__()
        self.assets, self.missing_days = {}, set()
        self.serve(traffic)

    def serve(self, traffic):
        """Publish these state vectors when the first request comes."""
        self._traffic = traffic

    def publish(self, day, content, server="prod-0", parts=2, year=None):
        day = pd.Timestamp(day)
        tag = f"v{day:%Y.%m.%d}-planes-readsb-{server}"
        path, size = f"/globe_history_{year or day.year}/releases/download/{tag}/{tag}.tar", -(-len(content) // parts)
        for number in range(parts):
            suffix = f".a{chr(ord('a') + number)}" if parts > 1 else ""
            self.assets[path + suffix] = content[number * size : (number + 1) * size]

    def answer(self, request):
        with self.lock:
            traffic, self._traffic = self._traffic, None
            for day in set() if traffic is None else set(pd.to_datetime(traffic.lastposupdate, unit="s").dt.floor("D")):
                self.publish(day, to_tar(traces_of(traffic, day)))
        if request.path.startswith("/assets/"):
            return as_file(self.assets[request.path.removeprefix("/assets")], request)
        if request.path in self.assets and not any(f"v{day:%Y.%m.%d}" in request.path for day in self.missing_days):
            return Reply(302, headers={"Location": f"{self.url}/assets{request.path}?signature=0"})
        return Reply(200 if request.path == "/" else 404)

    @property
    def environment(self):
        return {"CONTRAIL_PROVIDERS__ADSB_LOL_URL": self.url}
