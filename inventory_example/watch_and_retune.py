"""Keep a pushed plan's coverage up as traffic moves. Only rates change, and only with --commit.

python watch_and_retune.py [--commit] [--rounds N]
"""

import argparse
import sys
from itertools import islice
from pathlib import Path

import nornir_monplace as monplace

HERE = Path(__file__).parent

parser = argparse.ArgumentParser(description="Watch coverage, and retune when it falls.")
parser.add_argument("--config", default=HERE / "config.yaml")
parser.add_argument("--out", type=Path, default=Path("out"), help="Where plan.json is.")
parser.add_argument("--rounds", type=int, default=1, help="0 goes on until Ctrl-C.")
parser.add_argument("--commit", action="store_true")
args = parser.parse_args()

nr = monplace.open_inventory(args.config)
rounds = monplace.watch(
    nr,
    monplace.read_plan(args.out / "plan.json"),
    commit=args.commit,
    # The network's journal, so that `monplace undo` takes back the retunes too.
    journal=monplace.get_network_journal_path(nr, args.config),
    state=args.out / "plan.watch.json",
    # The rates in force and any proposed plan are written beside it.
    plan_path=args.out / "plan.json",
    every_s=300,
)
for report in islice(rounds, args.rounds or None):
    print(report)
    # Rates alone cannot restore the goal: this is where to open a ticket.
    for monitor in report.add:
        print(f"  add a monitor on {monitor.device} {monitor.interface}")
sys.exit(report.exit_code)
