"""The typed results: of a run, of an agent on a line, and of a line. results.json holds the same fields."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, computed_field, field_serializer, field_validator

from flowline_agents.runs.curve import Checkpoint
from flowline_baselines.levels import Levels
from flowline_baselines.scoring.level_comparison import ConditionLevel
from flowline_gym import load_line
from flowline_gym.lines.base_line import BaseLine

Interval = tuple[float, float]

SLACK = 1.1  # a run keeps its budget if whole rollouts take it no further past it than this


class Record(BaseModel):
    """An immutable record. A field keeps its default where a published or older run did not store it."""

    model_config = ConfigDict(frozen=True)


class Metrics(Record):
    """What is measured of a policy, as `Score` defines it. For an agent, the medians over its seeds."""

    method: str = "exact"
    value: float
    gap: float
    cost_gap: float | None = None
    attainable_gap: float | None = None
    pausing_gap: float | None = None
    information_captured: float | None = None
    score: float | None = None  # 0 at the simple rule and 1 at the optimum, under the policy's information
    worst_regret: float | None = None
    throughput: float | None = None
    work_in_progress: float | None = None
    cycle_time: float | None = None
    shortfall: float | None = None  # only on a line with a target
    learning_regret: float | None = None
    interval: Interval | None = None  # of the value, for a Monte Carlo estimate
    throughput_interval: Interval | None = None
    levels: Levels | None = None
    threshold_form: bool | None = None  # this and the next two are None where `check_policy` does not apply
    finishes_jobs: bool | None = None
    nested: bool | None = None
    flat: bool = False  # whether its level is the same in every condition

    @property
    def is_estimate(self) -> bool:
        """Whether the figures come from Monte Carlo episodes."""
        return self.method != "exact"

    @property
    def by_seed(self) -> list["Metrics"]:
        """An agent's runs, one for each seed. A single run or a rule gives a list of just itself."""
        return [self]


class RuleResult(Metrics):
    """The optimum, or a rule that agents are compared with."""

    name: str = ""


class Training(Record):
    """The steps, track and reward with which a run, or an agent's runs, were trained."""

    steps: int = 0  # the declared budget
    steps_taken: int | None = None  # None if they were not counted; of several runs, the most
    track: str = "plain"
    reward: str = "expected"

    @property
    def budget(self) -> int:
        """The steps to compare at: those that were declared, unless clearly more were taken."""
        taken = self.steps_taken or 0
        return taken if taken > SLACK * self.steps else self.steps


class RunResult(Metrics, Training):
    """One seed of an agent on a line."""

    seed: int
    information: str = "full"
    simulator_uses: list[str] = Field(default_factory=list)
    optimal_levels: bool | None = None  # whether all its levels are
    levels_off: int | None = None  # the most that one is from the optimal one, on two stations
    steps_to_pass_static: int | None = None  # from which it stayed ahead of the simple rule
    cpu_seconds: float | None = None
    gamma: float | None = None
    checkpoints: list[Checkpoint] = Field(default_factory=list, exclude=True, repr=False)


class OptimalPolicy(Record):
    """The optimal levels in the most visited conditions."""

    unit: str  # of a level, for a caption
    on_a_route: bool
    conditions_with_a_level: int
    levels: list[ConditionLevel]
    threshold_form: bool | None = None
    finishes_jobs: bool | None = None
    nested: bool | None = None


class LearnedPolicy(Record):
    """The levels of an agent's median run, in the conditions of the `OptimalPolicy`."""

    seed: int
    levels: list[ConditionLevel]
    levels_found: int  # the conditions in which it starts jobs exactly below the optimal level
    pauses: bool
    costliest_decision: str | None = None


class Horizon(Record):
    """The gaps of a perfect learner that trains with some discount."""

    gamma: float
    gap: float
    cost_gap: float | None
    longer: "Horizon | None" = None  # if it loses to the simple rule, the first suggested γ that does not


class AgentResult(Metrics, Training):
    """An agent on a line, at one budget: one of the comparison's, or a published one."""

    name: str
    shown_name: str = ""
    information: str
    seeds: int
    gap_range: Interval  # from the best seed to the worst, as are the next two
    cost_gap_range: Interval | None = None
    attainable_gap_range: Interval | None = None
    gap_iqm: float | None = None
    gap_interval: Interval | None = None  # for the median
    gap_median: float | None = None
    gap_worst: float | None = None
    steps_to_pass_static: int | None = None
    policy: LearnedPolicy | None = None
    horizon: Horizon | None = None
    settings: dict[str, Any] = Field(
        default_factory=dict
    )  # those that the user chose, as `chosen_settings` has them
    runs: list[RunResult] = Field(repr=False)
    curve: list[tuple[int, float]] | None = None  # of a published agent: steps, and the median gap
    outspent_by: list[str] = Field(default_factory=list)  # the agents that passed its largest budget
    is_published: bool = False

    @property
    def by_seed(self) -> list[Metrics]:
        return list(self.runs)

    def run(self, seed: int) -> RunResult:
        """The run of one seed."""
        return next(run for run in self.runs if run.seed == seed)

    def title_with(self, *notes: str) -> str:
        """The agent's name with these notes in brackets. A reward other than (1) is noted too."""
        name = self.shown_name or self.name
        if self.reward != "expected" and not name.startswith(self.reward):
            notes += (f"{self.reward} {'reward' if self.shortfall is None else 'cost'}",)
        if self.is_published:
            name = f"published {name}"
        return f"{name} ({', '.join(notes)})" if notes else name

    @computed_field  # type: ignore[prop-decorator]
    @property
    def title(self) -> str:
        """The agent's name in this line's tables, with its mode of information if that is not full."""
        is_plain = self.is_published or self.information == "full" or self.information in self.name
        return self.title_with() if is_plain else self.title_with(self.information)


class Scale(Record):
    """What turns a gap into a score, for agents with one mode of information."""

    rule: str  # the name of the simple rule
    rule_gap: float  # at which the score is 0
    best_gap: float  # at which it is 1
    precision: float  # of a gap
    unit: float  # 1; or where the optimal value is 0 and a gap is money, the cost of holding a job for ever


class HiddenRule(Record):
    """The simple rule of an agent that does not see everything."""

    name: str
    value: float
    attainable_gap: float | None


class HiddenResult(Record):
    """The simple rule and the optimum for an agent with one mode of hidden information."""

    information: str
    mark: HiddenRule
    optimum: Metrics | None  # None where only its bounds are known
    bounds: Interval


class Baselines(Record):
    """What runs on a line are measured against: the optimum and the rules. No run affects them."""

    line: BaseLine
    states: int
    conditions: list[str]
    notes: list[str]
    baselines: list[RuleResult]  # the optimum first
    hidden: list[HiddenResult]
    scales: dict[str, Scale]  # by mode of information
    optimal_policy: OptimalPolicy

    @field_validator("line", mode="before")
    @classmethod
    def _load(cls, line: Any) -> BaseLine:
        return load_line(line)

    @field_serializer("line")
    def _as_in_a_file(self, line: BaseLine) -> dict[str, Any]:
        return line.to_dict()

    @property
    def optimum(self) -> RuleResult:
        """The optimal policy, with full information."""
        return self.baselines[0]

    @property
    def target(self) -> float | None:
        """The line's `min_throughput`, if it has one."""
        return self.line.min_throughput

    def simple_rule(self, information: str = "full") -> RuleResult:
        """The simple rule, as an agent with this information meets it."""
        rule = next(each for each in self.baselines if each.name == self.scales[information].rule)
        marks = (each.mark for each in self.hidden if each.information == information)
        mark = next(marks, None)
        return rule.model_copy(update={"attainable_gap": mark.attainable_gap}) if mark else rule


class LineResult(Baselines):
    """A line of a comparison, with every agent on it."""

    name: str
    agents: list[AgentResult]
    published: list[AgentResult]  # those that stand beside the agents
    published_curve: list[AgentResult]  # every published agent on this line, at each of its budgets
    failed_seeds: dict[str, list[int]]  # by agent

    @field_validator("published", "published_curve")
    @classmethod
    def _mark_as_published(cls, agents: list[AgentResult]) -> list[AgentResult]:
        return [each.model_copy(update={"is_published": True}) for each in agents]

    @property
    def modes(self) -> list[str]:
        """The modes of information of the line's agents; just "full" if it has no agent."""
        return list(dict.fromkeys(agent.information for agent in self.agents)) or ["full"]

    def agent(self, name: str) -> AgentResult | None:
        """One of the comparison's agents, if it has a finished run here."""
        return next((each for each in self.agents if each.name == name), None)


class OverallResult(Training):
    """An agent over several lines."""

    name: str
    title: str
    method: str
    score: float  # the interquartile mean
    score_interval: Interval | None
    scores: dict[str, list[float]]  # by line, for each seed
    deciding_line: str | None = None  # if one line alone pulls the score far down
    score_without_it: float | None = None
    lines: int  # with a finished run
    lines_tried: int
    lines_ahead: int  # of the simple rule
    lines_not_ahead: list[str]
    seeds: int  # finished runs, on all lines
    failed: int
    gap_range: Interval
    cost_gap_range: Interval | None
    attainable_gap_range: Interval | None
    gap_iqm: float
    gap_interval: Interval | None
    gap_median: float
    gap_worst: float
    published: list["OverallResult"] = Field(default_factory=list)  # on those of its lines that they have run
    is_published: bool = False
    own_score: float | None = None  # for one of those: the agent's own score on the same lines


class Improvement(Record):
    """How likely one agent is to do better than another.

    Attributes:
        probability: that a run of `agent` scores above a run of `rival` on the same line, as the mean over
            their common `lines`. A tie counts as half.
        interval: its 95% interval. If that is None, `note` says how many seeds it needs.
        winner: the better agent, if the interval leaves out one half; otherwise None.
    """

    agent: str
    rival: str
    lines: list[str]
    probability: float
    interval: Interval | None
    note: str = ""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def winner(self) -> str | None:
        """The better agent, if the interval leaves out one half."""
        low, high = self.interval or (0, 1)
        return self.agent if low > 0.5 else self.rival if high < 0.5 else None
