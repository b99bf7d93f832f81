"""What probes report, and what that says of the links."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from nornir_monplace.errors import ExitCode
from nornir_monplace.model.base import Frozen
from nornir_monplace.model.findings import Finding

# Who answered at one hop: addresses or device names. Several where equal-cost routes part.
Hop = Annotated[tuple[str, ...], BeforeValidator(lambda one: [one] if type(one) is str else one)]

DEFAULT_MAX_LOSS = 0.005
DEFAULT_MAX_DELAY_MS = 5.0


def format_loss(share: float) -> str:
    return f"{share * 100:.{2 if share < 0.1 else 3}g}%"


class ProbeResult(Frozen):
    """One result of the probe `id` on `beacon`, as input to `diagnose`.

    `ok` says whether any reply arrived. `sent` and `received` must be given together, and
    `received` must not exceed `sent`.
    """

    beacon: str
    id: int
    # Whether any reply came back. It may be left out if `received` is given.
    ok: bool
    # The forward path, as traceroute shows it. `*` or an empty entry is a hop that did not answer.
    hops: tuple[Hop, ...] = ()
    # Seconds on any clock that all the results share.
    time_s: float | None = None
    # Echoes in the period that this result covers. Without them, it counts as one echo.
    sent: int | None = Field(default=None, ge=1)
    received: int | None = Field(default=None, ge=0)
    rtt_ms: float | None = Field(default=None, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _derive_ok(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and fields.get("received") is not None:
            return {"ok": fields["received"] != 0} | fields
        return fields

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if (self.sent is None) != (self.received is None):
            raise ValueError("sent and received must be given together")
        if (self.received or 0) > (self.sent or 0):
            raise ValueError(f"received={self.received} exceeds sent={self.sent}")
        return self

    @property
    def echo_counts(self) -> tuple[int, int]:
        """Sent and received."""
        return (self.sent, self.received or 0) if self.sent else (1, int(self.ok))


class LinkVerdict(Frozen):
    link: str
    reason: str


class RouterVerdict(Frozen):
    router: str
    reason: str
    links: tuple[str, ...]
    # Those of its links that are certain to be down, whatever has become of the router.
    failed_links: tuple[str, ...] = ()


class DegradedLink(Frozen):
    link: str
    # Of the loss or the added delay, at 95% confidence.
    interval: tuple[float, float]
    # The links, and the routers' control planes, that would explain the results about as well.
    others: tuple[str, ...] = ()
    routers: tuple[str, ...] = ()
    # Links that may be degraded as well. Their probes are, but may owe that to this link.
    masked: tuple[str, ...] = ()


class LossyLink(DegradedLink):
    # The share of the echoes across it that get no reply.
    loss: float


class SlowLink(DegradedLink):
    # Added to a round trip, since the start of the results.
    added_delay_ms: float


class LinkLoss(Frozen):
    """What the echoes that are sure to cross a link show, whether or not it is lossy."""

    link: str
    echoes: int
    loss: float
    # The least loss that would have been found in 95% of cases.
    detectable_loss: float


class Diagnosis(Frozen):
    """The result of `diagnose`: the state of each link, inferred from probe results.

    Each link is in one of `certain`, `possible`, `cleared` and `unknown`, or belongs to one of
    `dead_routers`.
    """

    format: Literal[1] = 1
    # failed: a probe failed, or a link is lossy or slow.
    # incomplete: nothing failed, but results are missing or too few for an explicit `max_loss`.
    status: Literal["healthy", "failed", "incomplete"]
    certain: tuple[LinkVerdict, ...] = ()
    possible: tuple[LinkVerdict, ...] = ()
    # Those of `possible` that would, each alone, explain all that the certain failures do not.
    likely: tuple[str, ...] = ()
    cleared: tuple[str, ...] = ()
    unknown: tuple[LinkVerdict, ...] = ()
    # Dead, or cut off from the beacons.
    dead_routers: tuple[RouterVerdict, ...] = ()
    # No probe reaches them, which one failed link would explain as well.
    possible_routers: tuple[RouterVerdict, ...] = ()
    silent_beacons: tuple[str, ...] = ()
    # These links are up, so they are also in `cleared`.
    lossy_links: tuple[LossyLink, ...] = ()
    slow_links: tuple[SlowLink, ...] = ()
    # Empty if each probe has only one result, without counts.
    link_losses: tuple[LinkLoss, ...] = ()
    max_loss: float = DEFAULT_MAX_LOSS
    # By link, the time of the latest result that crosses it. None for results without times.
    result_times_s: dict[str, float | None] = Field(default_factory=dict)
    probes_passed: int = 0
    probes_failed: int = 0
    # They got a reply, but not by a planned route.
    probes_rerouted: int = 0
    probes_missing: int = 0
    findings: tuple[Finding, ...] = ()

    @property
    def exit_code(self) -> ExitCode:
        codes = {"failed": ExitCode.NOT_MET, "incomplete": ExitCode.DEVICE}
        return codes.get(self.status, ExitCode.DONE)
