"""Bad input ends with exit code 2 and a few lines, and the store is not touched."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from contrail_core import open_store
from tests.flows.helpers import inputs_of, succeeded
from tests.processes import command, free_port
from tests.standins.adsb_lol import AdsbLol


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run --date 2024-03-05", "--region"),
        ("run --date 05/03/2024 --region conus", "2024-03-05"),
        ("run --date 2024-03-05 --region conos", "Did you mean conus"),
        ("run --start 2024-03-05T10:00 --region conus", "go together"),
        ("run --start 2024-03-05T10:00 --end 2024-03-05T09:00 --region conus", "ends before"),
        ("run --start 2023-03-05 --end 2024-03-05 --region conus", "backfill"),
        ("run --imagery nowhere", "nowhere: does not exist"),
        ("run --imagery http://me:pw@127.0.0.1/a.nc", "http://127.0.0.1/a.nc: has credentials"),
        ("run --imagery http://127.0.0.1/a.nc?X-Amz-Signature=1", "http://127.0.0.1/a.nc: has credentials"),
        ("run --imagery http://token@127.0.0.1/a.nc", "http://127.0.0.1/a.nc: has credentials"),
        ("run --date 2024-03-05 --region conus --set attribution.metod=joint", "attribution.method"),
        ("backfill --from 2024-03-05 --to 2024-03-01 --region conus", "Swap"),
        ("backfill --from 1024-03-05 --to 2024-03-01 --region conus", "limit"),
    ],
)
def test_mistakes_in_the_options(contrail, tmp_path, arguments, message):
    code, _, err = contrail(*arguments.split(), "--out", tmp_path / "store")
    assert (code, list(tmp_path.iterdir())) == (2, [])
    assert message in err


def test_a_prefect_server_that_does_not_answer(midnight, tmp_path):
    api = f"http://127.0.0.1:{free_port()}/api"
    done = command("run", *inputs_of(midnight), "--out", tmp_path / "store", env={"PREFECT_API_URL": api})
    assert done.returncode == 2
    assert f"{api}: no Prefect server" in done.stderr


def test_bad_weather_is_refused_by_the_flow_without_a_traceback(midnight, env, tmp_path):
    xr.load_dataset(midnight.weather).drop_vars("u").to_netcdf(weather := tmp_path / "calm.nc")
    inputs = ["--imagery", midnight.imagery, "--traffic", midnight.traffic, "--weather", weather]
    done = command("run", *inputs, "--out", tmp_path / "store", env=env)
    assert done.returncode == 2
    assert "calm.nc" in done.stderr
    assert "wind" in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "store").exists()


def test_a_wrong_file_is_refused_without_waiting_for_a_download(midnight, flow, tmp_path, monkeypatch):
    (weather := tmp_path / "weather.nc").write_text("no weather")
    with AdsbLol() as adsb_lol:
        adsb_lol.publish("2024-04-12", b"an archive")
        for name, value in (adsb_lol.environment | {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}).items():
            monkeypatch.setenv(name, value)
        done = flow("run", "--imagery", midnight.imagery, "--weather", weather, "--out", tmp_path / "store")
    assert done.returncode == 2 and "weather.nc" in done.stderr
    assert not adsb_lol.downloads() and "8 of 8" not in done.stderr


@pytest.mark.parametrize("shift", [{"valid_time": np.timedelta64(9, "D")}, {"longitude": 24.0}, {"latitude": -40.0}])
def test_weather_of_another_time_or_place(contrail, midnight, tmp_path, shift):
    weather = xr.load_dataset(midnight.weather)
    weather.assign_coords({name: weather[name] + step for name, step in shift.items()}).to_netcdf(tmp_path / "far.nc")
    inputs = ["--detections", midnight.true_lines, "--traffic", midnight.traffic, "--weather", tmp_path / "far.nc"]
    code, _, err = contrail("attribute", *inputs, "--out", tmp_path / "store")
    assert (code, (tmp_path / "store").exists()) == (2, False)
    assert all(word in err for word in ("far.nc", "covers", "needed"))


def test_no_detections_are_a_valid_empty_result(contrail, midnight, tmp_path):
    (tmp_path / "none.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": []}))
    assert (
        contrail(
            "attribute", "--detections", tmp_path / "none.geojson", *inputs_of(midnight)[2:], "--out", tmp_path / "s"
        ).code
        == 0
    )
    assert open_store(tmp_path / "s").table("contrails").empty


def test_a_clear_sky_with_one_cut_frame(midnight, flow, tmp_path):
    (imagery := tmp_path / "imagery").mkdir()
    for path in sorted(midnight.imagery.iterdir())[:4]:
        scan = xr.load_dataset(path)
        for name in scan.data_vars.keys() - {"crs"}:
            scan[name][:] = 285.0
        scan.to_netcdf(imagery / path.name)
    cut = shutil.copyfile(path, imagery / "cut.nc")
    cut.write_bytes(cut.read_bytes()[:5000])
    done = succeeded(flow("run", "--imagery", imagery, *inputs_of(midnight)[2:], "--out", tmp_path / "s"))
    assert "0 sightings in 4 frames" in done.stdout
    assert "cut.nc" in done.stderr
    assert "cut.nc" in open_store(tmp_path / "s").partitions[0].record.ledger.model_dump_json()


def test_help_imports_nothing_heavy():
    script = "import sys, flows.cli; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numpy", "pandas", "prefect", "pydantic"}.isdisjoint(imported)
