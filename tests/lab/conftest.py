import time

import pytest

from tests.lab.lab import create_lab

# Seconds between counter polls. A poll that is 0.5 s late changes a load by under 5%.
INTERVAL_S = 15
_MEASUREMENTS = pytest.StashKey[list]()


@pytest.fixture(scope="session")
def bare_lab(tmp_path_factory, figure):
    started = time.monotonic()
    with create_lab(tmp_path_factory.mktemp("lab")) as lab:
        figure(f"Built and converged in {time.monotonic() - started:.0f} s")
        yield lab


@pytest.fixture(scope="session")
def gathered(bare_lab):
    """What the hosts sent while `gather` wrote snapshot.json."""
    bare_lab.senders.advance_mark()
    bare_lab.run_monplace(f"gather -c config.yaml --interval {INTERVAL_S} -o snapshot.json")
    return bare_lab.senders.advance_mark()


@pytest.fixture(scope="session")
def lab(bare_lab, gathered):
    return bare_lab


@pytest.fixture(scope="session")
def figure(pytestconfig):
    """A function that records a measurement for the terminal summary."""
    measurements = pytestconfig.stash.setdefault(_MEASUREMENTS, [])
    getattr(pytestconfig, "workeroutput", {})["figures"] = measurements
    return measurements.append


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    """Collect the measurements of xdist worker `node`, which runs a separate lab."""
    measurements = getattr(node, "workeroutput", {}).get("figures", [])
    node.config.stash.setdefault(_MEASUREMENTS, []).extend(measurements)


def pytest_terminal_summary(terminalreporter, config):
    if measurements := config.stash.get(_MEASUREMENTS, None):
        terminalreporter.section("measured in the lab")
        terminalreporter.write_line("\n".join(measurements))
