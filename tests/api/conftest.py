import pytest

import contrail_core as cc
from contrail_core.base.geometry.extent import Box
from contrail_core.simulation import write_demo_scene


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    """Eight frames from 15:00 on 12 April 2024."""
    return write_demo_scene(tmp_path_factory.mktemp("library"), frames=8, box=Box(-78, 37, -72, 41), flights=120)


@pytest.fixture(scope="session")
def found(scene):
    return cc.detect(cc.open_imagery(scene.imagery))


@pytest.fixture(scope="session")
def result(found, scene):
    return cc.attribute(found, cc.open_weather(scene.weather), cc.open_traffic(scene.traffic))
