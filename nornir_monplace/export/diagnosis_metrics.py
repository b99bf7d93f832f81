"""A diagnosis in Prometheus' text format, for node_exporter's textfile collector.

A value that was not measured has no series.
"""

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from nornir_monplace.common.formatting import sanitise_text
from nornir_monplace.model.diagnosis import Diagnosis


def format_diagnosis_metrics(
    diagnosis: Diagnosis, plan_name: str, now_s: float, untimed_results_s: float
) -> str:
    """`untimed_results_s` is the Unix time to assume for results that have none."""
    registry, plan_name = CollectorRegistry(), sanitise_text(plan_name)

    def add_gauge(name: str, description: str, *labels: str) -> Gauge:
        return Gauge(
            f"monplace_diagnosis_{name}", description, ["plan", *labels], registry=registry
        )

    add_gauge("timestamp_seconds", "When the diagnosis was made.").labels(plan_name).set(now_s)
    state_gauge = add_gauge("link_state", "1 for the link's state.", "link", "state")
    for link, state in _get_link_states(diagnosis).items():
        state_gauge.labels(plan_name, sanitise_text(link), state).set(1)
    losses = diagnosis.link_losses
    for name, description, values in (
        (
            "link_loss_ratio",
            "The share of echoes across the link that get no reply.",
            {entry.link: entry.loss for entry in losses}
            | {entry.link: entry.loss for entry in diagnosis.lossy_links},
        ),
        (
            "link_detectable_loss_ratio",
            "The least loss that the echoes could have shown.",
            {entry.link: entry.detectable_loss for entry in losses},
        ),
        (
            "link_added_delay_seconds",
            "The round-trip delay that a slow link has added.",
            {entry.link: entry.added_delay_ms / 1000 for entry in diagnosis.slow_links},
        ),
        (
            "link_result_age_seconds",
            "The age of the link's latest result, when the diagnosis was made.",
            {
                link: max(now_s - (untimed_results_s if time_s is None else time_s), 0)
                for link, time_s in diagnosis.result_times_s.items()
            },
        ),
    ):
        gauge = add_gauge(name, description, "link")
        for link, value in values.items():
            gauge.labels(plan_name, sanitise_text(link)).set(value)
    return generate_latest(registry).decode()


def _get_link_states(diagnosis: Diagnosis) -> dict[str, str]:
    """Map each link to its state. The later key of `links_by_state` takes precedence."""
    degraded = (*diagnosis.lossy_links, *diagnosis.slow_links)
    links_by_state = {
        "up": diagnosis.cleared,
        "unknown": [entry.link for entry in diagnosis.unknown],
        "suspect": [entry.link for entry in diagnosis.possible]
        + [link for entry in degraded for link in (*entry.others, *entry.masked)],
        "slow": [entry.link for entry in diagnosis.slow_links],
        "lossy": [entry.link for entry in diagnosis.lossy_links],
        "down": [entry.link for entry in diagnosis.certain]
        + [link for router in diagnosis.dead_routers for link in router.links],
    }
    return {link: state for state, links in links_by_state.items() for link in links}
