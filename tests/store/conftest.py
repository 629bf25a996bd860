import uuid

import pytest


@pytest.fixture(params=["disk", "s3"])
def store_url(request, tmp_path):
    if request.param == "disk":
        return str(tmp_path / "mes données" / "store.zarr")
    return f"{request.getfixturevalue('bucket')}/{uuid.uuid4().hex}.zarr"
