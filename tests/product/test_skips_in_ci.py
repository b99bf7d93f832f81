"""With CI=true, a test that lacks its data or its tool fails."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SKIPPING_TESTS = """
import pytest

def test_data(data): ...

@pytest.mark.skipif(True, reason="needs promtool")
def test_promtool(): ...

def test_browser():
    pytest.skip("install chromium")
"""


@pytest.mark.parametrize(
    ("ci", "code", "summary"), [("true", 1, "1 failed, 3 errors"), ("", 0, "4 skipped")]
)
def test_a_skip_fails_only_in_ci(ci, code, summary, tmp_path):
    (tmp_path / "test_tools.py").write_text(SKIPPING_TESTS)
    (tmp_path / "test_module.py").write_text("import pytest\npytest.importorskip('no_such_one')")
    root = str(Path(__file__).parents[2])
    process = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-ptests.conftest",
            "-pno:warnings",
            "--continue-on-collection-errors",
        ],
        cwd=tmp_path,
        env=os.environ
        | {
            "CI": ci,
            "MONPLACE_DATA": "",
            "PYTHONPATH": root,
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        },
        capture_output=True,
        text=True,
    )

    assert (process.returncode, summary in process.stdout) == (code, True), process.stdout
