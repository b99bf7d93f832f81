"""Flags for the common policy keys, which override the policy file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from nornir_monplace.model.policy import Policy

Command = Callable[..., None]


@dataclass(frozen=True)
class _Flag:
    # The policy's key, as `passive.coverage` or `time_limit_s`.
    key: str
    names: str
    # None for a switch, which sets its key to false.
    metavar: str | None
    help: str

    def build_parameter(self, name: str, help: str | None) -> Parameter:
        option = typer.Option(
            *self.names.split(),
            metavar=self.metavar,
            help=help or self.help,
            rich_help_panel="Policy",
        )
        # Declared as str, so that the policy's validators parse it and accept "95%".
        annotation = Annotated[str | None, option] if self.metavar else Annotated[bool, option]
        return build_parameter(name, annotation, None if self.metavar else False)


_FLAGS = {
    "coverage": _Flag(
        "passive.coverage", "--coverage -k", "SHARE", "The share of traffic to cover."
    ),
    "per_demand": _Flag(
        "passive.per_demand", "--per-demand", "SHARE", "The share to cover of each demand."
    ),
    "monitor": _Flag("passive.monitor", "--monitor", "sampler|tap", "What to place."),
    "candidates": _Flag(
        "passive.candidates", "--candidates", "all|core|edge", "Where monitors may go."
    ),
    "target_rate": _Flag(
        "passive.target_rate", "--target-rate", "N", "1 packet in N counts as full coverage."
    ),
    "basis": _Flag(
        "passive.basis", "--basis", "guaranteed|any_routing|estimate", "What must reach the goal."
    ),
    "max_monitors": _Flag(
        "passive.max_monitors", "--max-monitors", "N", "The most coverage that N can give."
    ),
    "budget": _Flag("passive.budget", "--budget", "COST", "The most coverage that this can buy."),
    "method": _Flag(
        "passive.method", "--method", "NAME", "optimal, greedy, by_load, flow or rounding."
    ),
    "survive": _Flag(
        "passive.survive", "--survive", "none|link|device", "Hold with any one link or router down."
    ),
    "time_limit": _Flag("time_limit_s", "--time-limit", "SECONDS", "For the whole of planning."),
    # Applied last, so that no other flag re-enables a disabled section.
    "no_passive": _Flag("passive", "--no-passive", None, "Plan no monitors."),
    "no_active": _Flag("active", "--no-active", None, "Plan no beacons or probes."),
}


@dataclass(frozen=True)
class PolicyFlags:
    """`--policy` and the flags that were given with it."""

    path: Path | None
    # The flags' values, nested like the keys of the policy file.
    overrides: dict[str, Any]

    def read(self, default: Policy | None = None) -> Policy:
        """Apply `overrides` to the policy file or, without one, to `default` (a plan's policy)."""
        from nornir_monplace.files.policy import apply_policy_overrides, read_policy

        base = default if default is not None and self.path is None else read_policy(self.path)
        return apply_policy_overrides(base, self.overrides)


def add_policy_flags(*names: str, **help_overrides: str) -> Callable[[Command], Command]:
    """Return a decorator that adds `--policy` and the flags `names` (default: all).

    The command receives them as `policy_flags`. `help_overrides` replaces the help text of a flag,
    or of `policy`, for this command.
    """
    selected = {name: _FLAGS[name] for name in sorted(names or _FLAGS, key=list(_FLAGS).index)}
    option = typer.Option("--policy", help=help_overrides.get("policy", "A policy file (YAML)."))
    parameters = [
        build_parameter("policy", Annotated[Path | None, option]),
        *(flag.build_parameter(name, help_overrides.get(name)) for name, flag in selected.items()),
    ]

    def build_flags(policy: Path | None, **values: str | bool | None) -> PolicyFlags:
        return PolicyFlags(policy, _build_overrides({_FLAGS[n]: v for n, v in values.items()}))

    return lambda command: add_options(command, "policy_flags", parameters, build_flags)


def build_parameter(name: str, annotation: object, default: object = None) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def add_options(
    command: Command, name: str, options: Sequence[Parameter], build: Callable[..., object]
) -> Command:
    """Replace the parameter `name` of `command` by `options`. `build` makes its value from them."""

    @wraps(command)
    def run_command(**arguments: Any) -> None:
        value = build(**{option.name: arguments.pop(option.name) for option in options})
        command(**arguments, **{name: value})

    retained = [p for p in signature(command, eval_str=True).parameters.values() if p.name != name]
    run_command.__signature__ = Signature([*retained, *options])  # type: ignore[attr-defined]
    run_command.__annotations__ = {p.name: p.annotation for p in (*retained, *options)}
    return run_command


def _build_overrides(values: dict[_Flag, str | bool | None]) -> dict[str, Any]:
    overrides: dict[str, Any] = {}
    for flag, value in values.items():
        if value is not None and value is not False:
            section, _, key = flag.key.rpartition(".")
            keys = overrides.setdefault(section, {}) if section else overrides
            keys[key] = value if flag.metavar else False
    return overrides
