"""Where inputs that are not given come from. Secrets are never settings, because settings are stored with results."""

from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, PositiveInt

from contrail_core.base.settings.section import Section


def _check_address(address: str) -> str:
    parts = urlsplit(address.strip())
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("an address starts with https:// or http:// and names a host")
    if parts.username is not None:
        raise ValueError("an address must not hold credentials; put them in the environment")
    return address.strip().rstrip("/")


Address = Annotated[str, AfterValidator(_check_address)]
Folder = Annotated[Path, AfterValidator(lambda folder: folder.expanduser().absolute())]


class ProvidersSettings(Section):
    satellite: Literal[
        "auto", "goes-east", "goes-west", "himawari", "meteosat",
        "goes16", "goes17", "goes18", "goes19", "himawari8", "himawari9", "fci", "seviri",
    ] = "auto"  # fmt: skip
    """A slot, whose spacecraft follows from the date, or one spacecraft. `auto` takes the slot nearest the region."""
    imagery_product: Literal["auto", "full-disk", "conus", "mesoscale"] = "auto"
    """`auto` takes the small CONUS scans where they cover the region, and the full disk otherwise."""
    scan_cadence_s: int = Field(600, ge=30, le=86_400)
    """The first scan of each such step of the clock is fetched. Full disks are 600 s apart, and SEVIRI's 900."""
    min_conus_share: float = Field(0.9, gt=0, le=1)
    """Share of the region that CONUS scans must cover for `auto` to take them: they are an eighth of the download."""
    max_view_zenith_deg: float = Field(75.0, gt=0, le=90)
    """A satellite that sees the region's centre more obliquely is refused. At 75 degrees a pixel is 9 km long."""

    weather_source: Literal["auto", "cds", "arco", "gfs"] = "auto"
    """ERA5 from `cds` or `arco`, or `gfs`. `auto` takes `cds` if there is a key, and GFS where ERA5 is not out yet."""
    pressure_levels_hpa: tuple[PositiveInt, ...] = Field(
        (100, 125, 150, 175, 200, 225, 250, 300, 350, 400), min_length=2
    )
    """ERA5 levels to fetch. These span 7 to 16 km. Of GFS, its own levels over the same span are fetched."""
    era5_lag_days: NonNegativeFloat = 5.0
    """How far the Climate Data Store is behind real time, at the least (ECMWF)."""
    cds_max_wait_s: PositiveFloat = 10_800.0
    """Wait for one queued job. Queues of hours occur; the next run resumes the job."""
    cds_poll_s: PositiveFloat = 30.0
    """Longest pause between two looks at a queued job."""

    traffic_source: Literal["auto", "opensky", "adsb-lol", "recording"] = "auto"
    """`auto` takes `recording_directory` if set, OpenSky's history if there is an account, and else adsb.lol."""
    recording_directory: Folder | None = None
    """The folder that `contrail record` fills."""
    own_tracks: tuple[str, ...] = ()
    """Files of your own flights, such as position reports, that a run merges with its traffic: `--own-tracks`."""
    traffic_step_s: PositiveInt = 10
    """One position an aircraft is kept in each such step: 2.5 km of flight, about a pixel."""
    opensky_daily_credits: PositiveInt | None = None
    """Paces `contrail record`. By default OpenSky's allowance: 400, or 4000 with an API client. Feeders have 8000."""

    attempts: PositiveInt = 6
    """Tries of one request that fails in a way that may pass: a lost connection, 408, 429 or a server error."""
    first_retry_wait_s: NonNegativeFloat = 2.0
    """Pause after the first failure. It doubles each time, and is never shorter than the provider asks."""
    max_retry_wait_s: NonNegativeFloat = 300.0
    """Longest such pause. If a provider asks for more, the fetch fails and says when to come back."""
    timeout_s: PositiveFloat = 60.0
    """Silence on a connection after which it counts as lost."""
    parallel_downloads: PositiveInt = 8
    """Connections to an archive of imagery at once, in each process."""

    s3_endpoint_url: Address | None = None
    """Serves NOAA's buckets. By default AWS_ENDPOINT_URL, or AWS. Set it when that variable names your own S3."""
    eumetsat_url: Address = "https://api.eumetsat.int"
    """EUMETSAT's Data Store."""
    cds_url: Address | None = None
    """By default CDSAPI_URL, the url in ~/.cdsapirc, or https://cds.climate.copernicus.eu/api."""
    arco_url: Address = "https://storage.googleapis.com/gcp-public-data-arco-era5/ar/full_37-1h-0p25deg-chunk-1.zarr-v3"
    """The ARCO-ERA5 store."""
    opensky_token_url: Address = (
        "https://auth.opensky-network.org/auth/realms/opensky-network/protocol/openid-connect/token"
    )
    """Where OpenSky exchanges credentials for a token."""
    opensky_rest_url: Address = "https://opensky-network.org/api"
    """OpenSky's live states."""
    opensky_trino_url: Address = "https://trino.opensky-network.org"
    """OpenSky's history database."""
    adsb_lol_url: Address = "https://github.com/adsblol"
    """Holds the globe_history_<year> repositories."""
