"""Every provider on loopback, serving one scene.

with serve_scene(imagery_folder, weather_nc, traffic_parquet) as providers:
    providers.buckets.fail(503, "GET .*C14")
    providers.lose_hour("2019-10-27T19:00", "imagery")
    subprocess.run(["contrail", "run", ...], env=os.environ | providers.environment(accounts=True))

Each publishes with its real delay, by the clock that the product reads. To move that clock, set CONTRAIL_NOW in this
process, as with `monkeypatch.setenv("CONTRAIL_NOW", "2024-03-02T07:00")`; child processes inherit it.
"""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from tests.standins.adsb_lol import AdsbLol
from tests.standins.arco import Arco
from tests.standins.buckets import Buckets
from tests.standins.cds import KEY, Cds
from tests.standins.eumetsat import CONSUMER, Eumetsat
from tests.standins.opensky import ACCOUNT, API_CLIENT, OpenSky

SECRETS = {"CDSAPI_KEY": KEY} | ACCOUNT | API_CLIENT | CONSUMER


@dataclass
class Providers:
    buckets: Buckets
    cds: Cds
    arco: Arco
    opensky: OpenSky
    adsb_lol: AdsbLol
    eumetsat: Eumetsat

    def environment(self, accounts=False):
        """Points every provider here. With accounts the CDS and OpenSky are chosen, without them ARCO and adsb.lol."""
        variables = {"CONTRAIL_PROVIDERS__FIRST_RETRY_WAIT_S": "0.01", "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
        for server in vars(self).values():
            variables |= server.environment
        return variables | (SECRETS if accounts else {})

    def lose_hour(self, hour, kind):
        """Make an hour of imagery, weather or (OpenSky's) traffic absent."""
        hour = pd.Timestamp(hour)
        if kind == "imagery":
            self.buckets.remove(f"/{hour:%Y/%j/%H}/|/{hour:%Y/%m/%d/%H}")
        for server in {"imagery": [], "weather": [self.cds, self.arco, self.buckets.gfs], "traffic": [self.opensky]}[
            kind
        ]:
            server.missing_hours.add(hour)


@contextmanager
def serve_scene(imagery=None, weather=None, traffic=None):
    """A folder of ABI files, ERA5 in the CDS's layout (file or Dataset), and OpenSky state vectors (file or table)."""
    if weather is not None and not isinstance(weather, xr.Dataset):
        weather = xr.load_dataset(weather)
    if traffic is not None and not isinstance(traffic, pd.DataFrame):
        traffic = pd.read_parquet(traffic)
    with ExitStack() as stack:
        servers = (
            Buckets(imagery, weather),
            Cds(weather),
            Arco(weather),
            OpenSky(traffic),
            AdsbLol(traffic),
            Eumetsat(),
        )
        yield Providers(*map(stack.enter_context, servers))
