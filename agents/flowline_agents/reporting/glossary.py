"""What a report's words mean. They come last, and only if its tables use them."""

from collections.abc import Iterable

from flowline_baselines.text_table import TextTable

_RULE = (
    "the simple rule",
    "the best single release level. For an agent that sees only which machines are up, it is the best level "
    "for each count of them. With dispatching, it is the best of four orders of service, each so released",
)
_BY_COLUMN = {
    "gap": "the share of the optimal value that the final policy loses",
    "cost gap": "the same loss, as a share of the holding cost that the optimum pays",
    "pausing gap": "the part of the gap that is lost by pausing started jobs, which no level shows",
    "beats the rule": "the seeds that do better than the simple rule. An estimate must do so by more than "
    "its interval",
    "attainable gap": "the share lost to the best policy that sees only what the agent sees",
    "range": "from the best seed to the worst. An agent's other figures are medians over its seeds",
    "track": '"plain" if a run only called reset and step; "simulator" if it also restarted, copied, steered '
    "or looked inside the env",
    "steps": "the most env steps that any seed took. Published agents are ours, at the least budget that "
    "covers those",
    "value": "the discounted profit from an empty line, or with no discount the profit per unit time",
    "learning regret": "the profit lost to the optimum over all the steps of training. It is "
    "compared only at equal steps",
    "score": "0 is the simple rule, and 1 the optimum. Over several lines it is the interquartile mean, in "
    "which a failed seed counts as the worst policy known on its line",
    "probability": "that a run of the agent scores above a run of its rival on the same line, as the mean "
    "over their lines. This is rliable's probability of improvement",
    "95% interval": "of the number before it, from the spread between whole seeds",
    "levels off": "the most that any of a run's levels is from the optimal one; the median over seeds",
    "lines ahead": "those on which more than half of the seeds beat the simple rule",
    **dict.fromkeys(
        [f"{gap}, 95% interval" for gap in ("gap", "cost gap", "attainable gap", "one-job gap")],
        "for the median over seeds. It needs six seeds",
    ),
    "Monte Carlo value": "half the width of the 95% interval of an estimated value",
    "passes the rule": "the steps from which the agent stayed ahead of the simple rule",
    "threshold policy": "one that releases exactly while the work is below a level, with a level for each "
    "condition of the machines. Only the states that it reaches count",
    "nested": 'no level is higher for a failure that takes longer to repair. A policy is "flat" if its level '
    "is the same in every condition. It is checked where one reliable machine feeds one unreliable one",
    "target met": "whether the long-run throughput is at least the line's min_throughput. A gap counts "
    "each unit of throughput that is lacking at twice its price in inventory",
    "over the least": "the inventory, beside the least with which any policy meets the target. It is "
    "negative only for a policy that misses the target",
    "condition": "which machines are down, and with which failure",
    "one-job gap": "the loss, as a share of the cost of holding one job for ever. It stands in for the gap "
    "where the optimal value is 0",
    "γ": "the discount that the agent trains with, where that is below the line's",
    **dict.fromkeys(
        [f"perfect learner's {gap}" for gap in ("gap", "cost gap", "one-job gap")],
        "that of the policy which is optimal for the agent's reward and γ, and sees everything. It is a "
        "comparison and not a bound: an agent may do better by luck",
    ),
    "worst regret": "the most value lost from any start state",
    "lowest idle levels": "for each condition of the machines, the least work at which the policy idles. "
    "Only a threshold policy never releases above it",
}


def definitions(tables: Iterable[TextTable]) -> dict[str, str]:
    """The meaning of each term in these tables' headers."""
    shown = {name for table in tables for name in table.header}
    return dict([_RULE]) | {name: meaning for name, meaning in _BY_COLUMN.items() if name in shown}
