"""Time budgets of the search stages, each a fraction of the time remaining when it starts."""


class Planning:
    """Time shares of `planner`, `verify`, `curve` and `infeasibility`."""

    # The time after `SEARCH` is for verifying the plan, which takes longer with failures.
    SEARCH = 0.9
    SEARCH_WITH_FAILURES = 0.75
    SEARCH_WITH_HISTORY = 0.75
    EXEMPT = 0.1
    POLL_BOUND = 0.3
    EVALUATE_INTERVALS = 0.5
    VERIFY = 0.6
    WORST_FAILURE = 0.7
    EVALUATE_DEPLOYED = 0.5
    CURVE_SEARCH = 0.95
    CURVE_SEARCH_ON_COUNTERS = 0.7
    # The first-order method proves each plan during the search.
    CURVE_SEARCH_FIRST_ORDER = 0.85
    UPPER_LIMITS = 0.4
    DELETION_FILTER = 0.7


class Placement:
    """Binary placement."""

    REROUTING = 0.6
    NON_FINAL_STAGE = 0.9
    HEURISTIC = 0.8
    ROOT_LP = 0.5
    # The time after `PRIMAL_HEURISTICS` is for computing a bound.
    PRIMAL_HEURISTICS = 0.85
    REPAIR = 0.5
    RELAXATION = 0.3
    MIP = 0.93


class Guaranteed:
    """Binary placement for guaranteed coverage."""

    ROUTED_BEFORE_ANY = 0.7
    REROUTING = 0.6
    NON_FINAL_STAGE = 0.85
    ROOT_LP = 0.85
    WARM_UP = 0.8
    ROOT_LP_FOR_A_HEURISTIC = 0.3
    DIVE = 0.6
    RAISED_LEVEL = 0.6
    HEURISTIC = 0.6
    TREE_BEFORE_SCIP = 0.3
    TIES = 0.5
    CURVE_GOAL = 0.8
    CURVE_END = 0.2
    # An LP that times out yields no curve point.
    CURVE_LEVEL = 0.5


class Joint:
    """Joint optimisation of placement and rates."""

    # The placement-only stage gets more time when its solution is likely to be final.
    PLACEMENT_AS_BOUND = 0.3
    PLACEMENT_AS_ANSWER = 0.85
    PLACEMENT_AT_FULL_RATES = 0.3
    TUNING = 0.9
    MIN_DEVICES = 0.5
    PRUNING = 0.4
    LP = 0.5
    REWEIGHTED_LP = 0.2
    MIP = 0.85
    TIE_BREAK = 0.5


class Rates:
    """Rate optimisation for a fixed placement."""

    ROUND_FULL_RATES = 0.3
    LP = 0.8
    MIP = 0.7
    MIN_DEVICES_MIP = 0.7


class Retuning:
    """`retune`, and one poll of `watch`."""

    EVALUATE_POLL = 0.3
    RETUNE = 0.7
    TUNING = 0.6
    MIN_DEVICES = 0.6
    EVALUATE_BEFORE = 0.4
    EVALUATE_FASTEST = 0.2
    ADDITIONAL_MONITORS = 0.9


class Evaluation:
    """Traffic estimation, and computing the guarantees of a fixed set of monitors."""

    HAIRPINS = 0.5
    ANY_ROUTING = 0.5
    WARM_UP = 0.7
    FAILURES = 0.8
    FAILURES_BELOW_GOAL = 0.7


class IntervalShares:
    """The guarantee in each interval of a history."""

    AUDIT = 0.7
    ESTIMATE = 0.2
    BEFORE_OVERLOADED = 0.5
    SPREAD_INTERVALS = 0.2
    GOAL = 0.5
    WORST_INTERVAL = 0.3


class Reporting:
    """What the summary and the report add to a plan."""

    EVALUATE_PLAN = 0.5
    # The time after `CHOICES` absorbs start-up, which the limit excludes, and stage overruns.
    CHOICES = 0.5
