"""Small stores whose content is known: one flight with a contrail in three frames, its rival, and a stray contrail."""

import io

import numpy as np
import pandas as pd
import shapely
from PIL import Image

from contrail_core.base.columns import ENERGIES
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record

MARKUP = "</script><img src=x onerror=alert(1)>|[a](b)$^$*"
START = utc("2024-03-05T12:00")
TRACE_NORTH_DEG = 0.045  # 5.0 km


def minutes(count):
    return pd.Timedelta(minutes=count)


def box_at(west=-76.0):
    return Box.from_width(west, 4, 36, 39)


def tables(start=START, west=-76.0):
    label = f"{start:%m%d%H}"

    def sighting(contrail, frame, lat, flight="", age_s=np.nan):
        line = shapely.LineString([(west + 1.5, lat), (west + 2.5, lat)])
        return {
            "detection_id": f"{label}-{contrail}-{frame}",
            "contrail_id": f"{label}-{contrail}",
            "flight_id": flight and label + flight,
            "time": start + minutes(10 * frame),
            "frame_time": start + minutes(10 * frame),
            "lon1": wrap_longitude(west + 1.5),
            "lat1": lat,
            "length_km": 88,
            "width_km": 4,
            "age_s": age_s,
            "altitude_m": 11_200 if flight else np.nan,
            "centre_line": line,
            "outline": line.buffer(0.02),
            "trace": shapely.transform(line, lambda xy: xy + np.array([0, TRACE_NORTH_DEG])) if flight else None,
        }

    detections = [sighting("sure", n, 37.5 + 0.1 * n, "a", 1200 + 600 * n) for n in range(3)]
    detections += [sighting("doubtful", 0, 36.7, "d", 600), sighting("stray", 0, 38.3)]
    flights = pd.DataFrame(
        {
            "flight_id": [label + letter for letter in "abcd"],
            "icao24": ["00a001", "00b002", "00c003", "00d004"],
            "callsign": ["SURE1", "RIVAL2", "CLEAN3", MARKUP],
            "first_position_time": start - minutes(30),
            "last_position_time": start + minutes(10),
            "flown_in_view_km": [300, 310, 320, 330],
        }
    )
    contrails = pd.DataFrame(
        {
            "contrail_id": [f"{label}-{name}" for name in ("sure", "doubtful", "stray")],
            "flight_id": [label + "a", label + "d", ""],
            "icao24": ["00a001", "00d004", ""],
            "callsign": ["SURE1", MARKUP, ""],
            "confidence": [0.93, 0.4, np.nan],
            "runner_up_flight_id": [label + "b", "", ""],
            "runner_up_confidence": [0.05, np.nan, np.nan],
            "formation_time": [start - minutes(20), start - minutes(10), pd.NaT],
            "formation_lon": [wrap_longitude(west + 2), wrap_longitude(west + 2), np.nan],
            "formation_lat": [37.25, 36.6, np.nan],
            "formation_altitude_m": [11_300, 10_100, np.nan],
            "formation_rhi": [1.12, 0.98, np.nan],
            "first_seen": start,
            "last_seen": [start + minutes(20), start, start],
            "sightings": [3, 1, 1],
            "age_at_first_sight_s": [1200, 600, np.nan],
            "lifetime_s": [1200, 0, 0],
        }
    )
    path = pd.DataFrame({"time": start + minutes(1) * np.arange(-30, 11), "lon": west + np.linspace(0, 8, 41)})
    waypoints = pd.concat(
        path.assign(flight_id=label + letter, segment=n, lon=wrap_longitude(path.lon), lat=37.25 - 0.2 * n)
        for n, letter in enumerate("ab")
    )
    rivals = pd.DataFrame(
        {
            "contrail_id": [f"{label}-sure"],
            "explanation": "flight",
            "flight_id": label + "b",
            "distance_km": 7.5,
            "age_at_first_sight_s": 1500,
            "flight_level": 380,
            "trace": shapely.LineString([(west + 1.5, 37.43), (west + 2.5, 37.43)]),
        }
    )
    made = {"detections": pd.DataFrame(detections), "contrails": contrails, "flights": flights, "waypoints": waypoints}
    return made | {"rivals": rivals}


def energies(net_j):
    """A warming has a range of half its size to either side. A cooling's range spans zero."""
    net_j = np.asarray(net_j, float)
    spread_j = np.where(net_j < 0, -2 * net_j, net_j / 2)
    parts = net_j, 2 * abs(net_j), net_j - 2 * abs(net_j), net_j - spread_j, net_j + spread_j
    return dict(zip(ENERGIES, parts, strict=True))


def observed_tables(start=START):
    """With levels, warming and stretches: 60 of 400 km that were watched left a contrail."""
    content = tables(start)
    content["detections"]["origin"] = ["network", "trace", "network", "network", "network"]
    content["contrails"] = content["contrails"].assign(
        flight_level=[371, 330, np.nan], p_unlisted=[0.01, 0.3, 0.5], **energies([4e12, -5e11, 1])
    )
    content["flights"] = content["flights"].assign(airline=["SUR", "RIV", "CLE", "=1+1"])
    flown = {"a": (370, "####......"), "b": (370, "?" * 10), "c": (350, "." * 20), "d": (330, "dd........")}
    return with_stretches(content, start, flown)


def busy_tables(start=START):
    """SURE1 has a second contrail, at an edge and less sure. Another aircraft, a B738, flies as SURE1 too."""
    content, label = observed_tables(start), f"{start:%m%d%H}"
    contrails, sightings, flights = content["contrails"], content["detections"], content["flights"]
    twin = {"flight_id": label + "e", "icao24": "00e214", "callsign": "SURE1"}
    content["flights"] = pd.concat([flights, flights[:1].assign(**twin, aircraft_type="B738")], ignore_index=True)
    for name, north_deg, facts in (("second", 1.2, {"confidence": 0.6}), ("twin", -1.2, twin)):
        own = {"contrail_id": f"{label}-{name}", "flight_id": facts.get("flight_id", label + "a")}
        line = shapely.LineString([(-74.5, 37.5 + north_deg), (-73.5, 37.5 + north_deg)])
        seen = sightings[:1].assign(**own, detection_id=name, centre_line=line, outline=None, trace=None)
        content["detections"] = pd.concat([content["detections"], seen], ignore_index=True)
        listed = contrails[:1].assign(**own | facts, runner_up_flight_id="", sightings=1)
        content["contrails"] = pd.concat([content["contrails"], listed], ignore_index=True)
    flown = {"a": (370, "####...sss"), "c": (350, "." * 20), "d": (330, "dd........"), "e": (370, "ttttttt...")}
    return with_stretches(content, start, flown)


def with_stretches(content, start, flown):
    """`flown` has each flight's level, and a mark for each 10 km: clear, unknown, or the contrail that it left."""
    label = f"{start:%m%d%H}"
    left = {"#": ("sure", 1e12), "d": ("doubtful", -25e10), "s": ("second", 2e12), "t": ("twin", 1e12)}
    stretches = pd.DataFrame(
        {
            "flight_id": label + letter,
            "time": start + minutes(minute - 2),
            "longitude": -75.5 + 0.1 * minute,
            "flight_level": level,
            "observation": {".": "clear", "?": "unknown"}.get(mark, "contrail"),
            "reason": "over cold cloud" if mark == "?" else "",
            "frames_watched": 0 if mark == "s" else 3,
            "contrail_id": f"{label}-{left[mark][0]}" if mark in left else "",
            "net_j": left[mark][1] if mark in left else {".": 0, "?": np.nan}[mark],
            "visible_s": 600.0 * minute if mark in left else np.nan,
            "cut_off": minute == 1,
        }
        for letter, (level, marks) in flown.items()
        for minute, mark in enumerate(marks)
    )
    stretches = stretches.merge(content["flights"][["flight_id", "icao24", "callsign"]])
    return content | {"stretches": stretches.assign(latitude=37.0, length_km=10.0, **energies(stretches.pop("net_j")))}


def write_day(url, day, content=observed_tables, **options):
    """A whole day of March 2024, or beyond it, whose contrails are seen at noon."""
    noon = START + pd.Timedelta(days=day - START.day)
    return write(url, noon, content=content(noon), window=Window.of_day(noon.date()), **options)


def picture(grid, number, noisy):
    pixels = np.full((*grid.shape, 3), (60 * number % 256, 170, 190), np.uint8)
    if noisy:
        pixels = np.random.default_rng(number).integers(0, 256, (1000, 1200, 3), np.uint8)
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, "JPEG")
    return content.getvalue()


def write(
    url,
    start=START,
    west=-76.0,
    frames=3,
    content=None,
    window=None,
    simulated=False,
    noisy=False,
    opensky=False,
    **recorded,
):
    box, ledger = box_at(west), Ledger(traffic_is_opensky=opensky)
    grid = Grid.covering(box)
    ledger.gap("traffic", start + minutes(15), start + minutes(25), f"{MARKUP}.csv is cut off")
    record = Record(
        inputs={"weather": [f"/home/someone/{MARKUP.replace('/', '')}.nc"]},
        ledger=ledger,
        statistics={"counts": {"detections": 9, "chains_chosen": 2}, **recorded},
        simulated=simulated,
    )
    with publish(
        url, window or Window(start, start + minutes(10 * max(frames, 3))), box, record, replace=True
    ) as draft:
        for n in range(frames):
            mask, spread, jpeg = np.zeros(grid.shape, "u1"), np.ones((1, 1), "f4"), picture(grid, n, noisy)
            draft.add_frame(FrameResult(start + minutes(10 * n), grid, -75.2, None, mask, spread, jpeg, None))
        for name, table in (tables(start, west) if content is None else content).items():
            draft.write_table(name, table)
    return url
