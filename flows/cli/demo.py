"""`contrail demo`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from contrail_core.base.errors import InputError
from flows.cli import options
from flows.cli.launch import checked_parameters, connect_to_prefect, print_result

_MARK = ".contrail-demo"
_MADE = ("imagery", "weather.nc", "traffic.parquet", "truth.parquet", "true-lines.geojson")


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the scene and the results.")] = Path("demo"),
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Run the whole flow on a simulated scene, and score it against the known answer. Needs no account or network."""
    _claim(out)
    from contrail_core.simulation import score_against_truth, write_demo_scene
    from contrail_core.store.reading import open_store

    logging.getLogger("contrail_core").info("Simulating imagery, weather and traffic in %s.", out)
    scene, store = write_demo_scene(out), str(out / "store.zarr")
    inputs = ([str(scene.imagery)], [str(scene.weather)], [str(scene.traffic)])
    parameters = checked_parameters(store, None, None, None, inputs, config, options.overrides_from(assignments))
    connect_to_prefect()
    import flows.run

    summary = flows.run.run(**parameters, replace=True)
    score = score_against_truth(open_store(store).table("detections"), scene.truth)
    print(
        "Score against the simulation's answer: {found:.0%} of the {true_sightings} true sightings were found. "
        "{named_rightly} of the {named} that were given a flight got the right one "
        "(precision {precision:.2f}, recall {recall:.2f}, F1 {f1:.2f}).".format(**score)
    )
    print_result(summary, store)


def _claim(folder: Path) -> None:
    """The demo writes over an earlier demo, and over nothing else."""
    taken = [name for name in _MADE if (folder / name).exists()]
    if taken and not (folder / _MARK).exists():
        raise InputError(folder, f"already holds {taken[0]}, which the demo would replace.", "Give --out a new folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARK).touch()
    except OSError as error:
        raise InputError(folder, f"cannot be written to ({error.strerror}).", "Give --out a new folder.") from None
