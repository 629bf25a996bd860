import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from scipy import ndimage

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.detection.from_masks import summarise_masks
from contrail_core.read.masks import describe_masks, find_masks, is_masks

TIMES = pd.date_range("2024-03-01 12:00", periods=3, freq="10min")
GOES_EAST = "+proj=geos +lon_0=-75 +h=35786023 +sweep=x"
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=50 +o_lon_p=0 +lon_0=-80 +datum=WGS84 +type=crs"


def one_pixel_line(crs=32616, step=2000.0, size=64, slope=0.8):
    """A binary mask around (-87, 36), and the longitudes and latitudes of its pixels."""
    to_map = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    middle_x, middle_y = to_map.transform(-87, 36)
    x, y = middle_x + (np.arange(size) - size / 2) * step, middle_y - (np.arange(size) - size / 2) * step
    columns = np.arange(size // 8, size - size // 8)
    mask = np.zeros((len(TIMES), size, size), "u1")
    mask[:, (size / 2 + slope * (columns - size / 2)).round().astype(int), columns] = 1
    variables = {"mask": (("time", "y", "x"), mask, {"grid_mapping": "crs"}), "crs": ((), 0, pyproj.CRS(crs).to_cf())}
    dataset = xr.Dataset(variables, {"time": TIMES, "x": x, "y": y}, {"satellite_longitude": -75.2})
    return dataset, to_map.transform(*np.meshgrid(x, y), direction="INVERSE")


def by_position(dataset, lonlat):
    placed = dataset.drop_vars(["crs", "x", "y"]).assign(lon=(("y", "x"), lonlat[0]), lat=(("y", "x"), lonlat[1]))
    return placed, lonlat


def frames_of(given, ledger=None, window=None, **imagery):
    settings, ledger = Settings(imagery=imagery), ledger or Ledger()
    return list(summarise_masks(find_masks(given, settings, ledger, window), settings, ledger))


GRIDS = {
    "the satellite's own": lambda slope: one_pixel_line(GOES_EAST, slope=slope),
    "finer": lambda slope: one_pixel_line(step=500.0, size=256, slope=slope),
    "coarser": lambda slope: one_pixel_line(step=5000.0, slope=slope),
    "degrees": lambda slope: one_pixel_line(4326, 0.02, slope=slope),
    "rotated pole": lambda slope: one_pixel_line(ROTATED, 0.02, slope=slope),
    "positions": lambda slope: by_position(*one_pixel_line(GOES_EAST, slope=slope)),
}


@pytest.mark.parametrize("slope", [0.1, -1.0])
@pytest.mark.parametrize("name", GRIDS)
def test_a_line_one_pixel_wide_stays_whole_and_in_place_on_any_grid(name, slope):
    dataset, (lon, lat) = GRIDS[name](slope)
    (frame,) = frames_of(dataset.isel(time=0))
    assert ndimage.label((frame.packed_probability >= 125) & (frame.packed_probability < 255), np.ones((3, 3)))[1] == 1
    (line,) = frame.detections.itertuples()
    columns, rows = np.nonzero(dataset["mask"].values[0].T)
    ends = [(lon[rows[end], columns[end]], lat[rows[end], columns[end]]) for end in (0, -1)]
    assert line.length_km == pytest.approx(distance_km(*ends[0], *ends[1]), rel=0.08)
    assert all(
        min(distance_km(line.lon1, line.lat1, *end), distance_km(line.lon2, line.lat2, *end)) < 5 for end in ends
    )
    assert np.isnan(line.optical_depth)


def test_a_wide_line_keeps_its_area():
    dataset, _ = one_pixel_line(step=500.0, size=256)
    wide = dataset["mask"].copy(data=ndimage.maximum_filter(dataset["mask"], (1, 12, 1)))
    area_km2 = frames_of(dataset.assign(mask=wide))[0].detections.area_km2.item()
    assert area_km2 == pytest.approx(wide[0].sum().item() / 4, rel=0.05)


@pytest.mark.parametrize(
    ("recode", "reading"),
    [
        (lambda mask: mask.astype(bool), None),
        (lambda mask: (100 * mask).assign_attrs(units="%"), None),
        (lambda mask: 255 * mask, "255 as contrail"),
        (lambda mask: mask.where(mask.x > mask.x[0], 255), "255 as missing"),
        (lambda mask: (7 * mask).rename("contrail_id"), "every number above 0"),
    ],
)
def test_any_coding_gives_the_same_mask(recode, reading):
    dataset, ledger = one_pixel_line()[0], Ledger()
    frame = frames_of(recode(dataset.set_coords("crs")["mask"]), ledger, satellite_longitude=-75)[0]
    np.testing.assert_array_equal(frame.packed_probability == 250, dataset["mask"][0])
    assert [reading in note for note in ledger.notes] == [True] * bool(reading)


@pytest.mark.parametrize("in_files", [False, True])
def test_the_scale_comes_from_all_frames(in_files):
    dataset = one_pixel_line()[0]
    dataset["mask"].values *= np.array([90, 200, 255], "u1")[:, None, None]
    frames = frames_of([dataset.isel(time=[index]) for index in range(3)] if in_files else dataset)
    assert [frame.packed_probability.max() for frame in frames] == [88, 196, 250]


def with_classes(dataset):
    classes = (2 * dataset["mask"]).where(dataset.x > dataset.x[0], 1).where(dataset.y < dataset.y[0], 3)
    flags = {"flag_values": [0, 1, 2, 3], "flag_meanings": "no_contrail cirrus contrail no_data"}
    return dataset.assign(mask=classes.assign_attrs(flags))


RESAVED = {
    "capitals": lambda it: it.rename(x="Longitude", y="Latitude").drop_vars("crs"),
    "axes known by unit": lambda it: (
        it.drop_vars("crs")
        .assign_coords(x=it.x.assign_attrs(units="degrees_east"), y=it.y.assign_attrs(units="degrees_north"))
        .rename(x="i", y="j")
        .transpose("i", "j", "time")
    ),
    "a channel axis": lambda it: it.assign(mask=it["mask"].expand_dims("channel", -1)),
    "times as text": lambda it: it.assign_coords(time=list(TIMES.strftime("%Y-%m-%dT%H:%MZ"))),
    "a model's calendar": lambda it: it.convert_calendar("noleap"),
    "time as a variable": lambda it: [it.isel(time=index).reset_coords("time") for index in range(3)],
    "classes": with_classes,
}


@pytest.mark.parametrize("name", RESAVED)
def test_masks_as_other_tools_save_them_give_the_same_lines(name):
    dataset = one_pixel_line(4326, 0.02)[0]
    frames, expected = frames_of(RESAVED[name](dataset)), frames_of(dataset.isel(time=0))[0]
    assert [frame.time for frame in frames] == list(TIMES)
    measures = ["lon1", "lat1", "lon2", "lat2", "area_km2"]
    np.testing.assert_allclose(frames[2].detections[measures], expected.detections[measures], atol=1e-3)


def test_files_are_read_within_the_window_and_a_blank_frame_is_a_gap(tmp_path):
    dataset, ledger = one_pixel_line()[0], Ledger()
    dataset["mask"] = dataset["mask"].where(dataset.time != TIMES[1])
    dataset.isel(time=[2]).to_zarr(tmp_path / "a.zarr", zarr_format=2)
    dataset.isel(time=[0, 1]).to_netcdf(tmp_path / "b.nc")
    (tmp_path / "notes.txt").write_text("from our own network")
    assert [frame.time for frame in frames_of(tmp_path, ledger, Window.around(TIMES[1:]))] == [TIMES[2]]
    assert [gap.start for gap in ledger.gaps] == [TIMES[1]]
    assert is_masks(str(tmp_path / "b.nc"))
    dataset.assign_coords(level=250).to_netcdf(tmp_path / "weather.nc")
    assert not is_masks(str(tmp_path / "weather.nc"))
    described = describe_masks(str(tmp_path / "b.nc"), Settings())
    assert (described["frames"], described["problem"]) == (2, None)


@pytest.mark.parametrize(
    ("spoil", "cause", "cure"),
    [
        (lambda it: it.drop_attrs(deep=False), "--satellite", {"satellite_longitude": "goes-east"}),
        (lambda it: it.assign(mask_old=0 * it["mask"]), "several.*\n.*mask_variable", {"mask_variable": "mask"}),
        (
            lambda it: it.assign(logit=9.5 * it["mask"] - 4).rename(logit="contrail"),
            "no probab",
            {"mask_variable": "mask"},
        ),
    ],
)
def test_a_refusal_names_its_cause_and_a_setting_cures_it(spoil, cause, cure):
    dataset = spoil(one_pixel_line()[0])
    with pytest.raises(InputError, match=cause):
        frames_of(dataset)
    assert len(frames_of(dataset, **cure)[0].detections) == 1
