import pytest

from contrail_core.base.settings import Settings
from tasks.cluster import dask_client


@pytest.fixture(scope="module")
def client():
    with dask_client(Settings(compute={"workers": 2})) as client:
        yield client
