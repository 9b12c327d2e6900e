import pytest

from warnsys.cluster.connection import local_cluster


@pytest.fixture(scope="session")
def scheduler():
    """The address of a real cluster of two worker processes."""
    pytest.importorskip("distributed")
    with local_cluster(workers=2) as address:
        yield address
