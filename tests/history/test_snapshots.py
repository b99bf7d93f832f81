from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import nornir_monplace as monplace
from nornir_monplace.history.snapshots import append_poll
from tests.conftest import EXAMPLE
from tests.support import example_history

NOON = datetime(2025, 3, 3, 12, tzinfo=UTC)


@pytest.fixture(scope="module")
def snapshot():
    return monplace.gather(monplace.open_inventory(EXAMPLE / "config.yaml"))


def iter_polls(snapshot):
    """Yield three snapshots 12 hours apart, with 1, 1/2 and 1/3 of the example's loads."""
    for number in range(3):
        devices = tuple(
            device.model_copy(update={"elapsed_s": device.elapsed_s * (number + 1)})
            for device in snapshot.devices
        )
        taken_at = NOON + timedelta(hours=12 * number)
        yield snapshot.model_copy(update={"devices": devices, "taken_at": taken_at})


@pytest.mark.parametrize("storage_mode", ["runs", "undated", "watch"])
def test_each_poll_gives_the_loads_that_discovery_finds(snapshot, tmp_path, storage_mode):
    for poll in iter_polls(snapshot):
        directory = tmp_path / f"{poll.taken_at:%Y-%m-%dT%H%M}"
        if storage_mode == "watch":
            append_poll(tmp_path, poll)
            continue
        if storage_mode == "undated":
            poll = poll.model_copy(update={"taken_at": None})
        monplace.write_document(directory / "snapshot.json", poll)
        monplace.write_document(directory / "plan.json", monplace.Plan())
    network = monplace.discover(snapshot)
    history = monplace.read_history(tmp_path, network)
    now = np.array([load.bps for load in network.iter_loads()])
    np.testing.assert_allclose(history.bps, [now, now / 2, now / 3], rtol=1e-5)
    assert [history.get_end_time(i) for i in range(3)] == [
        poll.taken_at for poll in iter_polls(snapshot)
    ]
    assert [f.id for f in history.findings] == ["history-undated"] * (storage_mode == "undated")


def test_the_example_s_history_is_as_generated_and_has_every_port(snapshot):
    assert (EXAMPLE / "history.csv").read_text() == example_history.render_history_csv()
    history = monplace.read_history(EXAMPLE / "history.csv", monplace.discover(snapshot))
    assert len(history) == example_history.HOURS
    assert not history.findings
