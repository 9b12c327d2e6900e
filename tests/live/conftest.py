import pytest

from tests.live.peers import Mosquitto, Peer


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        yield broker


@pytest.fixture
def peer(broker):
    with Peer(broker.port) as peer:
        yield peer
