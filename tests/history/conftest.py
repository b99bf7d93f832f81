import random

import numpy as np
import pytest

from tests.support.histories import compute_interval_loads
from tests.support.networks import build_test_network, draw_random_demands


@pytest.fixture(scope="session")
def net():
    """A ring of four routers with two edge ports each."""
    return build_test_network([("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")], "aabbccdd")


@pytest.fixture(scope="session")
def matrices(net):
    rng = random.Random(1)
    return [draw_random_demands(rng, net) for _ in range(24)]


@pytest.fixture(scope="session")
def bps(net, matrices):
    loads = compute_interval_loads(net, matrices)
    loads.flags.writeable = False
    return loads


@pytest.fixture
def same():
    return lambda actual, expected: np.testing.assert_allclose(actual, expected, rtol=1e-6, atol=1)
