import pytest

from tests.support.recordings import RecordedNetwork


@pytest.fixture
def net(tmp_path):
    return RecordedNetwork(tmp_path)
