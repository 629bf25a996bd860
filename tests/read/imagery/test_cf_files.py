import fsspec
import numpy as np
import pyproj
import pytest
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid
from contrail_core.read.imagery import describe_imagery, is_imagery
from tests.read.imagery.cf_scenes import CF_SKY, WAVELENGTHS_UM, cf_scene
from tests.read.imagery.loading import first_frame, scans_in


def with_attributes(scene, **attributes):
    return scene.assign({name: scene[name].assign_attrs(attributes) for name in WAVELENGTHS_UM})


def in_celsius(scene):
    converted = {name: scene[name].copy(data=scene[name].values - 273.15) for name in WAVELENGTHS_UM}
    return with_attributes(scene.assign(converted), units="degC")


def by_position(scene):
    lon, lat = pyproj.Proj(32616)(*np.meshgrid(scene.x, scene.y), inverse=True)
    return scene.drop_vars(["crs", "x", "y"]).assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))


SAME_SCENE = {
    "as it is": lambda scene: scene,
    "south up and mirrored": lambda scene: scene.isel(y=slice(None, None, -1), x=slice(None, None, -1)),
    "transposed": lambda scene: scene.transpose("x", "time", "y"),
    "kilometres": lambda scene: scene.assign_coords({a: (a, scene[a].values / 1e3, {"units": "km"}) for a in "xy"}),
    "celsius": in_celsius,
    "one time": lambda scene: scene.isel(time=0),
    "times reversed": lambda scene: scene.isel(time=[1, 0]),
    "wavelength range": lambda scene: scene.assign(window=scene.window.assign_attrs(wavelength=[10.8, 11.2, 11.6])),
    "wavelength text": lambda scene: scene.assign(window=scene.window.assign_attrs(wavelength="11.2 µm (10.8-11.6)")),
}


@pytest.mark.parametrize("name", SAME_SCENE)
def test_a_scene_on_a_two_kilometre_map_is_used_as_it_is(name, tmp_path):
    scene = cf_scene(step_m=(1946, 1967))
    SAME_SCENE[name](scene).to_netcdf(tmp_path / "scène 1.nc")
    frame = first_frame(tmp_path)
    np.testing.assert_allclose(frame.kelvin[Band.WINDOW], scene.window[0], atol=1e-4, rtol=0)
    np.testing.assert_allclose([frame.grid.x_m, frame.grid.y_m], [scene.x, scene.y], atol=0.01, rtol=0)
    assert frame.time == scene.time[0]


OTHER_GRIDS = {
    "coarser": lambda: cf_scene(step_m=(3000, 3000)),
    "finer": lambda: cf_scene(step_m=(500, 500), size=300),
    "geostationary": lambda: cf_scene(crs="+proj=geos +lon_0=-75 +h=35786023 +sweep=x"),
    "degrees": lambda: cf_scene(step_m=(0.02, 0.02), crs=4326).assign_coords(
        x=lambda scene: scene.x.values + 360, y=lambda scene: scene.y.values
    ),
    "positions": lambda: by_position(cf_scene()),
}


@pytest.mark.parametrize("name", OTHER_GRIDS)
def test_any_other_scene_is_put_on_the_equal_area_grid(name, tmp_path):
    OTHER_GRIDS[name]().to_netcdf(tmp_path / "scene.nc")
    frame = first_frame(tmp_path)
    along_km, across_km = CF_SKY.line_coordinates_km(*frame.grid.lonlat(*np.indices(frame.grid.shape)))
    near = (np.abs(along_km) < 45) & (np.abs(across_km) < 12)
    cooling_k = CF_SKY.clear_k(11.2) - frame.kelvin[Band.WINDOW][near]
    assert "Lambert Azimuthal Equal Area" in frame.grid.crs_wkt
    assert np.average(across_km[near], weights=cooling_k) == pytest.approx(0, abs=0.1)
    assert cooling_k.sum() * 4 / 90 == pytest.approx(4 * 2.2 * np.sqrt(2 * np.pi), rel=0.05)


def test_a_region_crops_a_map_and_decides_the_grid_of_anything_else(tmp_path):
    box = Box(-87.2, 35.8, -86.8, 36.2)
    cf_scene().to_netcdf(tmp_path / "map.nc")
    cf_scene(step_m=(3000, 3000)).to_netcdf(tmp_path / "coarse.nc")
    cropped = first_frame(tmp_path / "map.nc", box).grid
    assert cropped.crs.to_epsg() == 32616
    assert 18 <= cropped.width < 40
    orthographic = first_frame(tmp_path / "coarse.nc", box, imagery={"projection": "ortho"})
    assert orthographic.grid == Grid.covering(box, projection="ortho")


def test_channels_may_come_in_separate_files_and_in_the_classic_format(tmp_path):
    for name in WAVELENGTHS_UM:
        cf_scene()[[name, "crs"]].to_netcdf(tmp_path / f"{name}.nc", format="NETCDF3_64BIT")
    assert [len(scan.files) for scan in scans_in(tmp_path)] == [3, 3]
    assert len(first_frame(tmp_path).kelvin) == 3


def test_a_scene_is_read_from_s3(tmp_path, bucket):
    cf_scene().to_netcdf(tmp_path / "scene.nc")
    fsspec.filesystem("s3").put(str(tmp_path / "scene.nc"), f"{bucket}/cf/scene.nc")
    np.testing.assert_array_equal(first_frame(f"{bucket}/cf").kelvin[Band.WINDOW], cf_scene().window[0])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda scene: scene.drop_vars("dirty"), "one near 12.3"),
        (lambda scene: scene.drop_vars("time"), "no dates"),
        (lambda scene: scene.drop_vars("crs"), "no georeference"),
        (lambda scene: scene.drop_attrs(deep=False), "satellite_longitude"),
        (lambda scene: scene.assign_coords(x=scene.x.values**3), "unevenly"),
    ],
)
def test_a_scene_that_cannot_be_used_is_refused_but_described(spoil, cause, tmp_path):
    spoil(cf_scene()).to_netcdf(tmp_path / "scene.nc")
    with pytest.raises(InputError, match=cause):
        first_frame(tmp_path)
    assert cause in describe_imagery(str(tmp_path / "scene.nc"))["problem"]


@pytest.mark.parametrize(
    ("spoil", "sections", "cause"),
    [
        (lambda scene: with_attributes(scene, units="W m-2"), {}, "in K"),
        (lambda scene: with_attributes(in_celsius(scene), units="K"), {}, "no usable pixel"),
        (lambda scene: scene.assign_attrs(satellite_longitude=140.7), {}, "viewing-angle limit"),
        (lambda scene: scene, {"limits": {"max_frames": 1}}, "limits.max_frames"),
        (lambda scene: scene, {"limits": {"max_grid_pixels": 1000}}, "limits.max_grid_pixels"),
    ],
)
def test_other_refusals_name_their_cause(spoil, sections, cause, tmp_path):
    spoil(cf_scene()).to_netcdf(tmp_path / "scene.nc")
    with pytest.raises(InputError, match=cause):
        first_frame(tmp_path, **sections)


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_64BIT"])
def test_a_file_that_is_cut_off_is_refused(file_format, tmp_path):
    path = tmp_path / "scene.nc"
    cf_scene().to_netcdf(path, format=file_format)
    path.write_bytes(path.read_bytes()[:-30_000])
    with pytest.raises(InputError, match="cut off"):
        first_frame(path)


def test_every_real_sequence_is_described_and_the_dated_ones_are_read(real_data):
    sequences = real_data / "opencontrails" / "sequences"
    for path in sequences.glob("*/*.nc"):
        described = describe_imagery(str(path))
        assert described["frames"] == 8
        assert (described["bbox"] is None) == (described["problem"] is not None) == (path.parent.name == "train")
    path = min((sequences / "validation").iterdir())
    frame = first_frame(path, optional_bands=(Band.CO2,))
    np.testing.assert_array_equal(frame.kelvin[Band.WINDOW], xr.load_dataset(path).C14[0])
    assert Band.CO2 not in frame.kelvin
    assert not is_imagery(str(real_data / "era5" / "met-accf-pl.nc"))
