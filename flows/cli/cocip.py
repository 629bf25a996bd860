"""The command that follows a store's contrails over their whole life."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options


def cocip(
    store: options.Store,
    weather: options.Weather = None,
    traffic: options.Traffic = None,
    day: Annotated[date | None, options.day("--date", "Only this UTC day of the store.")] = None,
    to: Annotated[
        Path | None,
        typer.Option(
            "--to", metavar="FILE", help="Write observed beside modelled, as a table and as a .png beside it."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Run also the days that have it already.")] = False,
    workers: options.Workers = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Add the warming over the contrails' whole life to a store, with CoCiP held to what was seen.

    Weather that is not given is fetched. Without --traffic, the stored stretches are the flights' paths.
    """
    from contrail_core.api.cocip import has_many_flights, run_cocip
    from contrail_core.products.charts import save_figure
    from contrail_core.products.whole_life import BY_AGE
    from contrail_core.store.export import check_suffix, write_table
    from contrail_core.store.provenance import provenance
    from contrail_core.store.reading import open_store
    from tasks.cluster import Cluster

    if to:
        check_suffix(to)
    settings, opened = options.settings_from(config, assignments, {"compute.workers": workers}), open_store(store)
    sections = settings.model_dump(exclude_unset=True)
    changed = {f"{section}.{name}": value for section, values in sections.items() for name, value in values.items()}
    with Cluster(settings) as cluster:
        client = cluster.client(any(has_many_flights(it, settings) for it in opened.partitions))
        life = run_cocip(
            opened, weather or None, traffic or None, day=day, force=force, settings=changed, client=client
        )
    print(life)
    if to:
        about = provenance("Observed contrails beside CoCiP's, by age", life.results)
        write_table(life.by_age, to, "ages", about, BY_AGE)
        save_figure(life.plot(), to.with_suffix(".png"))
        print(f"\nWrote {to} and {to.with_suffix('.png')}")
