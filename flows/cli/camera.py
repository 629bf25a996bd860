"""`contrail camera ...`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from contrail_core.base.errors import InputError
from flows.cli.options import Config, RequiredTraffic, RequiredWeather, Set, To, Traffic, Weather, settings_from

if TYPE_CHECKING:
    import pandas as pd

    from contrail_core.base.ledger import Ledger

app = typer.Typer(
    help="Ground cameras: measure a contrail's height, drift and width, and name its aircraft.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

CameraFile = Annotated[str, typer.Argument(metavar="CAMERA.json", help="A calibrated camera.")]
Marks = Annotated[
    str, typer.Argument(metavar="MARKS.csv", help="time, x, y and, where needed, camera, contrail, kind and feature.")
]
Cameras = Annotated[
    list[str],
    typer.Option(
        "--camera", metavar="CAMERA.json", help="A calibrated camera, which marks name by its file; may repeat."
    ),
]


@app.command()
def calibrate(
    inputs: Annotated[
        list[str], typer.Argument(metavar="SIGHTINGS...", help="Tables of sightings, or timed photographs of the Sun.")
    ],
    site: Annotated[str, typer.Option(metavar="LAT,LON,METRES", help="Where the camera stands, above sea level.")],
    to: Annotated[Path, typer.Option(metavar="CAMERA.json", help="The camera to write; residuals go beside it.")],
    size: Annotated[
        str | None, typer.Option(metavar="WxH", help="The picture's size; photographs tell theirs.")
    ] = None,
    model: Annotated[
        Literal["whole-sky", "wide-angle"] | None, typer.Option(help="By default, whichever fits better.")
    ] = None,
    config: Config = None,
    assignments: Set = None,
) -> None:
    """Find a camera's orientation and lens from sightings of the sky and of landmarks."""

    from contrail_core.base.ledger import Ledger
    from contrail_core.base.progress import with_progress
    from contrail_core.camera import calibration, record, sightings
    from contrail_core.camera.residual_plot import plot_residuals
    from contrail_core.camera.site import Site
    from contrail_core.read.paths import expand, name_files
    from contrail_core.store.export import write_table

    settings, ledger, place = settings_from(config, assignments), Ledger(), Site.parse(site)
    if to.suffix.lower() != ".json":
        raise InputError(to, "is not the name of a JSON file.", "End the name in .json.")
    files = expand(inputs)
    progress = with_progress(files, len(files), "Reading") if len(files) >= 10 else files
    table, pixels = sightings.read_sightings(
        progress, place, sightings.parse_size(size) if size else None, settings, ledger
    )
    facts = calibration.CameraFacts(name_files(inputs), place, pixels, model)
    camera, residuals = calibration.calibrate(table, facts, settings.camera, ledger)
    record.write_calibration(camera, to)
    write_table(residuals, to.with_suffix(".residuals.csv"))
    plot_residuals(camera, residuals, to.with_suffix(".residuals.png"))
    print(calibration.summarise_calibration(camera))
    print(f"Wrote {to}, {to.with_suffix('.residuals.csv')} and {to.with_suffix('.residuals.png')}.")


@app.command()
def locate(
    camera: CameraFile,
    pixels: Annotated[str, typer.Argument(metavar="PIXELS.csv", help="x, y and, if wanted, altitude_m.")],
    to: To,
    altitude: Annotated[
        float | None, typer.Option(metavar="METRES", help="Also give the ground under each pixel at this altitude.")
    ] = None,
    config: Config = None,
    assignments: Set = None,
) -> None:
    """Turn pixels into directions, and into ground positions at a given altitude."""
    from contrail_core.base.ledger import Ledger
    from contrail_core.camera.pixels import locate as locate_pixels
    from contrail_core.camera.record import read_calibration

    settings, ledger = settings_from(config, assignments), Ledger()
    table = locate_pixels(read_calibration(camera), pixels, altitude, settings, ledger)
    _write(table, to, "Pixels of a ground camera, located", ledger, pixels=[pixels])
    print(f"Wrote {to}: {table['azimuth_deg'].count()} of {len(table)} pixels located.")


@app.command()
def triangulate(
    marks: Marks,
    camera: Cameras,
    to: To,
    wind: Annotated[
        str | None, typer.Option(metavar="U,V", help="A known wind, eastward and northward, in m/s.")
    ] = None,
    weather: Weather = None,
    span: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", min=0, help="Fit each picture anew, with those within this time of it."),
    ] = None,
    config: Config = None,
    assignments: Set = None,
) -> None:
    """Measure altitude, drift and width, from two or more cameras or from one and a known wind."""
    from contrail_core.base.ledger import Ledger
    from contrail_core.camera import triangulation
    from contrail_core.camera.drift import WindProfile
    from contrail_core.camera.pixels import read_cameras, read_marks
    from contrail_core.store.export import check_suffix

    check_suffix(to)
    if wind and weather:
        raise InputError("--wind", "and --weather both give the wind.", "Leave one out.")
    settings, ledger, cameras = settings_from(config, assignments), Ledger(), read_cameras(camera)
    table = read_marks(marks, cameras, settings, ledger)
    known = WindProfile.uniform(*_parse_wind(wind), settings.camera.wind_error_m_s) if wind else None
    wind_for = (
        triangulation.wind_from_weather(weather, table, cameras, settings, ledger) if weather else lambda _: known
    )
    measured = triangulation.triangulate(table, cameras, settings.camera, ledger, wind_for, span)
    _write(measured, to, "Contrails measured by ground cameras", ledger, table, marks=[marks], weather=weather or [])
    print(f"{triangulation.summarise_triangulation(measured)}\nWrote {to}.")


@app.command()
def identify(
    marks: Marks,
    camera: Cameras,
    traffic: RequiredTraffic,
    weather: RequiredWeather,
    to: To,
    config: Config = None,
    assignments: Set = None,
) -> None:
    """Name the flight that left each marked contrail, and check the weather where it formed."""
    from contrail_core.base.ledger import Ledger
    from contrail_core.camera import identification, traces
    from contrail_core.camera.pixels import read_cameras, read_marks
    from contrail_core.store.export import check_suffix

    check_suffix(to)
    settings, ledger, cameras = settings_from(config, assignments), Ledger(), read_cameras(camera)
    table, sites = read_marks(marks, cameras, settings, ledger), [it.site for it in cameras.values()]
    waypoints = traces.read_flights(traffic, sites, table["time"], settings, ledger)
    winds = traces.read_winds(weather, sites, table["time"], settings, ledger)
    named = identification.identify(table, cameras, waypoints, winds, settings, ledger)
    title = "Flights behind contrails that ground cameras saw"
    _write(named, to, title, ledger, table, marks=[marks], weather=weather, traffic=traffic)
    print(f"{identification.summarise_identification(named)}\nWrote {to}.")


@app.command()
def overlay(
    camera: CameraFile,
    photo: Annotated[str, typer.Argument(metavar="PHOTO", help="One of the camera's pictures.")],
    to: Annotated[Path, typer.Option(metavar="FILE", help="The picture to write: .png or .jpg.")],
    time: Annotated[
        str | None, typer.Option(metavar="T", help="By default from the photo's name or EXIF data.")
    ] = None,
    traffic: Traffic = None,
    weather: Weather = None,
    store: Annotated[
        str | None, typer.Option("--store", metavar="STORE", help="Draw its satellite detections.")
    ] = None,
    grid: Annotated[bool, typer.Option(help="Draw lines of azimuth and elevation.")] = True,
    config: Config = None,
    assignments: Set = None,
) -> None:
    """Draw flights, their modelled contrails, satellite detections and the sky's grid onto a photograph."""
    from contrail_core.base.geometry.extent import iso
    from contrail_core.base.ledger import Ledger
    from contrail_core.camera.overlay import Layers, check_picture_suffix, compose
    from contrail_core.camera.photographs import read_photograph
    from contrail_core.camera.record import read_calibration

    check_picture_suffix(to)
    if to.exists() and Path(photo).exists() and to.samefile(photo):
        raise InputError(to, "is the photograph itself, which would be lost.", "Choose another name.")
    settings, ledger, calibration = settings_from(config, assignments), Ledger(), read_calibration(camera)
    photograph = read_photograph(photo, settings, ledger, time)
    drawing, counts = compose(
        photograph, photo, calibration, Layers(traffic or (), weather or (), store, grid), settings, ledger
    )
    drawing.save(to, iso(photograph.time) if photograph.time else "")
    print(f"Wrote {to}." + "".join(f" {name.capitalize()} in view: {count}." for name, count in counts.items()))


@app.command()
def example(out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.")]) -> None:
    """Simulate two cameras' photographs, sightings and marks, with traffic, weather and the true answer."""
    from contrail_core.camera.example import write_example

    write_example(out)
    print(f"Wrote the simulated example to {out}. docs/cameras.md walks through it.")


def _write(
    table: "pd.DataFrame",
    to: Path,
    title: str,
    ledger: "Ledger",
    timed: "pd.DataFrame | None" = None,
    **inputs: list[str],
) -> None:
    """With its sources, and the period of the `timed` rows."""
    from contrail_core.base.geometry.extent import Window
    from contrail_core.store.export import write_table
    from contrail_core.store.provenance import provenance
    from contrail_core.store.record import Record

    period = None if timed is None else Window.around(timed["time"])
    about = provenance(title, [], period, [Record(inputs=inputs, ledger=ledger)])
    write_table(table, to, about=about | {"simulated": "unknown"})  # marked pixels do not tell


def _parse_wind(text: str) -> tuple[float, float]:
    try:
        u, v = map(float, text.split(","))
    except ValueError:
        u = v = math.nan
    if not math.hypot(u, v) < 150:
        raise InputError(
            f"--wind {text}", "is not a wind.", "Give its eastward and northward parts in m/s, as in 44.5,-6."
        )
    return u, v
