"""The Climate Data Store, as cdsapi 0.7.7 talks to it, with the error bodies of its processing service."""

import io
import json
import uuid
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.fetch.order import now
from tests.standins.server import Server, as_file, as_json

KEY = "0f1e2d3c-cds-key-of-the-stand-in"
LEVELS, SINGLE_LEVELS = "reanalysis-era5-pressure-levels", "reanalysis-era5-single-levels"
LAG, FINAL_LAG = pd.Timedelta(days=5), pd.Timedelta(days=85)
SHORT_NAMES = {
    "u_component_of_wind": "u",
    "v_component_of_wind": "v",
    "vertical_velocity": "w",
    "temperature": "t",
    "specific_humidity": "q",
    "geopotential": "z",
    "top_net_solar_radiation": "tsr",
    "top_net_thermal_radiation": "ttr",
}


def problem(status, title, **more):
    return as_json({"type": title, "title": title, "status": status, "trace_id": "0", **more}, status)


@dataclass
class Job:
    inputs: dict
    content: bytes | None
    failure: tuple[str, str] | None  # final status and traceback
    polls: int = 0


class Cds(Server):
    """Serves a dataset in ERA5's layout. Levels and places that it lacks are left out of the reply.

    By the clock, an hour is preliminary after LAG and final after FINAL_LAG.
    """

    def __init__(self, weather=None):
        super().__init__()
        self.weather, self.jobs = weather, {}
        self.missing_hours = set()
        self.licence_accepted = True
        self.stalled_on = None  # the catalogue's last day, if it lags more than usual
        self.cost_limit = 60_000
        self.queued_polls = 0  # looks at a job before it is done
        self.rejections = 0  # jobs to turn away because too many are queued
        self.package = to_bytes

    def answer(self, request):
        path = request.path.removeprefix("/api")
        if path == "/catalogue/v1/messages":
            return as_json({"messages": []})
        if path == f"/catalogue/v1/collections/{LEVELS}":
            last = self.stalled_on or now() - LAG
            return as_json({"extent": {"temporal": {"interval": [["1940-01-01T00:00:00Z", f"{last:%F}T00:00:00Z"]]}}})
        if path.startswith("/download/"):
            return as_file(self.jobs[path.split("/")[2]].content, request)
        if request.headers.get("PRIVATE-TOKEN") != KEY:
            return problem(401, "Authentication failed", detail="authentication required")
        dataset = path.removeprefix("/retrieve/v1/processes/").removesuffix("/execution")
        if dataset in (LEVELS, SINGLE_LEVELS, "/profiles/v1/account/verification/pat"):
            if not path.endswith("/execution"):
                return as_json({"id": dataset})
            with self.lock:
                return self._submit(json.loads(request.body)["inputs"])
        name, _, rest = path.removeprefix("/retrieve/v1/jobs/").partition("/")
        if name not in self.jobs:
            return problem(404, "job not found")
        return self._results(name) if rest == "results" else self._status(name)

    @property
    def level_jobs(self):
        return [job for job in self.jobs.values() if "pressure_level" in job.inputs]

    def _submit(self, inputs):
        if not self.licence_accepted:
            return problem(403, "required licences not accepted")
        if (
            np.prod([len(inputs.get(key, [0])) for key in ("variable", "pressure_level", "time", "day")])
            > self.cost_limit
        ):
            return problem(403, "cost limits exceeded", detail="Your request is too large, please reduce it.")
        content = failure = None
        if self.rejections:
            self.rejections -= 1
            failure = "rejected", "Number queued requests for this dataset is temporarily limited."
        elif (reply := self._select(inputs)) is None:
            failure = "failed", "None of the data you have requested is available yet, please revise the period."
        else:
            content = self.package(reply)
        self.jobs[name := str(uuid.uuid4())] = Job(inputs, content, failure)
        return as_json({"jobID": name, "status": "accepted", "links": [self._link(name, "monitor")]}, 201)

    def _select(self, inputs):
        names = [SHORT_NAMES[name] for name in inputs["variable"]]
        if self.weather is None or not set(names) <= set(self.weather):
            return None
        (year,), (month,), days = inputs["year"], inputs["month"], inputs["day"]
        times = {pd.Timestamp(f"{year}-{month}-{day}T{time}") for day in days for time in inputs["time"]}
        times = sorted(times.intersection(self.weather.indexes["valid_time"]) - self.missing_hours)
        if not (times := [time for time in times if time <= now() - LAG]):
            return None
        north, west, south, east = inputs["area"]
        reply = self.weather[names].sel(valid_time=times)
        reply = reply.assign_coords(longitude=west + (reply.longitude - west) % 360).sortby("longitude")
        reply = reply.sel(latitude=slice(north, south), longitude=slice(west, east))
        if "pressure_level" in inputs:
            reply = reply.sel(pressure_level=reply.pressure_level.isin(list(map(float, inputs["pressure_level"]))))
        version = np.array(["0001" if time <= now() - FINAL_LAG else "0005" for time in times], object)
        return reply.astype("float32").assign_coords(number=0, expver=("valid_time", version)).drop_encoding()

    def _status(self, name):
        job = self.jobs[name]
        job.polls += 1
        status = "accepted" if job.polls <= self.queued_polls else job.failure[0] if job.failure else "successful"
        return as_json({"jobID": name, "processID": LEVELS, "status": status, "links": [self._link(name, "self")]})

    def _results(self, name):
        job = self.jobs[name]
        if job.failure:
            title = "The job has failed" if job.failure[0] == "failed" else "The job has been rejected"
            return problem(400, title, traceback=job.failure[1])
        if job.content is None:
            return problem(404, "results expired")
        asset = {"href": f"{self.url}/download/{name}/data.nc", "file:size": len(job.content)}
        return as_json({"asset": {"value": asset | {"type": "application/netcdf"}}})

    def _link(self, name, relation):
        return {"rel": relation, "href": f"{self.url}/api/retrieve/v1/jobs/{name}"}

    @property
    def environment(self):
        return {"CDSAPI_URL": f"{self.url}/api"}


def to_bytes(reply: xr.Dataset):
    return bytes(reply.to_netcdf(engine="h5netcdf"))


def to_zip(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, reply in members.items():
            archive.writestr(name, to_bytes(reply))
    return buffer.getvalue()
