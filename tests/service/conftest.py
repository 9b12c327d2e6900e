import pytest

from tests.service.bench import Bench
from tests.sites import make_site


@pytest.fixture
def start(tmp_path):
    """Starts a bench on the valley with these tables."""
    benches = []

    def start(*tables, top="", **options):
        benches.append(Bench(make_site(tmp_path, *tables, top=top), **options))
        return benches[-1]

    yield start
    for bench in benches:
        bench.close()
