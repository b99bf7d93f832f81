"""Plan, review and push.

python plan_and_push.py plan             # writes out/plan.json and out/report.html
python plan_and_push.py push             # shows each device's diff
python plan_and_push.py push --commit    # once the report is approved
"""

import argparse
import sys
from pathlib import Path

import nornir_monplace as monplace

HERE = Path(__file__).parent

parser = argparse.ArgumentParser(description="Plan, review and push.")
parser.add_argument("step", nargs="?", choices=["plan", "push"], default="plan")
parser.add_argument("--config", default=HERE / "config.yaml")
parser.add_argument("--policy", default=HERE / "policy.yaml")
parser.add_argument("--out", type=Path, default=Path("out"))
parser.add_argument("--commit", action="store_true")
args = parser.parse_args()

# Any Nornir object will do here, such as one from InitNornir, filtered as you like.
nr = monplace.open_inventory(args.config)

if args.step == "plan":
    snapshot = monplace.gather(nr)
    monplace.write_document(args.out / "snapshot.json", snapshot)
    if snapshot.failed:
        sys.exit(f"Not planning without {', '.join(snapshot.failed)}.")
    run = monplace.run(monplace.discover(snapshot), policy=monplace.read_policy(args.policy))
    run.write(args.out)
    print(f"{len(run.changed_devices)} devices would change. Review {args.out / 'report.html'}.")
else:
    # The stored plan is the one that was reviewed. It is refused if a device has changed since.
    plan_path = args.out / "plan.json"
    plan = monplace.read_plan(plan_path)
    # The journal of `monplace push`, so that this push and that command lock each other out.
    journal = monplace.get_network_journal_path(nr, args.config)
    report = monplace.push(
        nr, plan, commit=args.commit, journal=journal, plan_path=plan_path
    ).report
    for outcome in report.devices:
        print(f"{outcome.device}: {outcome}\n{outcome.diff}".rstrip())
    print(report.summary)
    sys.exit(report.exit_code)
