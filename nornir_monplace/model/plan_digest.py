"""The digest that identifies a plan in journals and in a watch's rates file."""

import hashlib

from nornir_monplace.model.plan import Plan


def compute_plan_sha256(plan: Plan) -> str:
    """Hash each device's intent and the config that the plan was made from.

    Stored journals hold this digest. Defaults are left out so that a new optional field does not
    change it; nor may a field move, get another default, or be filled in from older fields.
    """
    content = [
        (plan.build_intent(name).model_dump_json(exclude_defaults=True), plan.devices[name].config)
        for name in sorted(plan.devices)
    ]
    text = "\n".join(
        intent + (config.model_dump_json(exclude_defaults=True) if config else "")
        for intent, config in content
    )
    return hashlib.sha256(text.encode()).hexdigest()
