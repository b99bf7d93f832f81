import pytest

from tests.support.backups import write_backups


@pytest.fixture(autouse=True)
def short_curve_timeout(monkeypatch):
    monkeypatch.setattr("nornir_monplace.review.review._CURVE_S", 0.05)


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """The working directory, with `backups/` and a `policy.yaml` that names a collector."""
    monkeypatch.chdir(tmp_path)
    write_backups(tmp_path / "backups")
    (tmp_path / "policy.yaml").write_text(
        "passive: {coverage: 50%, method: greedy, basis: estimate}\n"
        "collectors: [{address: 192.0.2.100}]\n"
    )
    return tmp_path
