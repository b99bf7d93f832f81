"""The worker processes of `sites`."""

import os
import select
import signal
import subprocess
import sys

from tests.support.backups import write_backups

UNGUARDED_SCRIPT = """
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import nornir_monplace as monplace

snapshot = monplace.read_backups("backups")
with ProcessPoolExecutor(1, get_context("forkserver")) as executor:
    results = monplace.plan_sites(snapshot, monplace.Policy(), executor)
print("finished", results[0].status)
"""

# A spawned worker imports this file too, so its job blocks there.
BLOCKING_SCRIPT = """
import os
import sys
import time

import nornir_monplace.sites.sites as sites
from nornir_monplace.cli.main import main

def block(*_):
    print(os.getpid(), flush=True)
    time.sleep(120)

if __name__ == "__main__":
    main(sys.argv[1:])
else:
    sites.discover = block
"""


def test_the_error_about_a_missing_main_guard_gets_through(tmp_path):
    write_backups(tmp_path / "backups")
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    result = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert "if __name__ == '__main__':" in result.stderr
    assert result.returncode != 0 and not result.stdout


def test_sigterm_ends_the_workers(tmp_path, monplace):
    snapshot = tmp_path / "snapshot.json"
    monplace("gather", "--configs", write_backups(tmp_path / "backups"), "-o", snapshot)
    (tmp_path / "script.py").write_text(BLOCKING_SCRIPT)
    command = [sys.executable, "script.py", "sites", snapshot]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        worker_pid = int(process.stdout.readline())
        process.terminate()
        # The pipe reaches end of file only when the worker, which shares it, has ended too.
        has_ended = bool(select.select([process.stdout], [], [], 30)[0])
        if not has_ended:
            os.kill(worker_pid, signal.SIGKILL)
    assert has_ended and process.returncode == 128 + signal.SIGTERM
