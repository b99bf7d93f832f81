"""`survive`: the goals with `holds_after_failure` also hold with one link or router down."""

from typing import ClassVar

from nornir_monplace.passive.goals.goal import Goal


class SurviveGoal(Goal):
    """It adds scenarios to the other goals, and has no rows or violations of its own."""

    order = 65
    fits_set_cover = True
    relaxed_values: ClassVar = {"survive": "none"}
