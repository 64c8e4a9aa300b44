"""Limits on the metrics, fixed or taken from an earlier report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, isinf, isnan

from dtvcli.metric_names import HIGHER_IS_BETTER
from dtvcli.run.baseline import Baseline
from dtvcli.run.report import Entry

TOLERANCE = 0.001
"""The share of a baseline's figure by which it may get worse."""


@dataclass(frozen=True)
class Gates:
    """A perfect score is infinite and passes. An undefined one is NaN and misses, as does a result with holes."""

    least: Sequence[tuple[str, float]] = ()
    most: Sequence[tuple[str, float]] = ()
    baseline: Baseline | None = None
    tolerances: Mapping[str, float] = field(default_factory=dict)
    allow_missing: float | None = None

    def __bool__(self) -> bool:
        return bool(self.least or self.most or self.baseline) or self.allow_missing is not None

    @property
    def names(self) -> list[str]:
        """The metrics that the gates need."""
        earlier = [name for metrics in self.baseline.scores.values() for name in metrics] if self.baseline else []
        return list(dict.fromkeys([*dict(self.least), *dict(self.most), *earlier]))

    def judged(self, entry: Entry) -> Entry:
        """`entry`, marked if it misses a gate."""
        misses = list(self._misses(entry)) if self and entry["status"] != "error" else []
        return entry | {"status": "missed", "missed": misses} if misses else entry

    def absentees(self, entries: Sequence[Entry]) -> list[Entry]:
        """An entry for each input of the baseline that this run did not have."""
        if not self.baseline:
            return []
        present = {self.baseline.name_of(entry["input"]) for entry in entries}
        missed = {"status": "missed", "missed": ["it is in the baseline, but not in this run"]}
        return [
            {"input": name, **missed, "warnings": [], "notes": {}}
            for name in self.baseline.scores
            if name not in present
        ]

    def _misses(self, entry: Entry) -> Iterator[str]:
        metrics, missing = entry["metrics"], entry["missing_fraction"]
        if missing > (self.allow_missing or 0):
            yield f"it lacks {100 * missing:.3g}% of the reference's samples (see --allow-missing)"
        for limits, sign, word in ((self.least, 1, "below"), (self.most, -1, "above")):
            for metric, limit in limits:
                value = metrics[metric]
                if isnan(value):
                    yield f"{metric} is undefined"
                elif sign * value < sign * limit and not (value == inf and HIGHER_IS_BETTER[metric]):
                    yield f"{metric} is {value:.6g}, {word} {limit:g}"
        if self.baseline:
            name = self.baseline.name_of(entry["input"])
            yield from self._falls(metrics, self.baseline.scores[name]) if name else ["it is not in the baseline"]

    def _falls(self, metrics: Mapping[str, float], earlier: Mapping[str, float]) -> Iterator[str]:
        signs = {metric: 1 if HIGHER_IS_BETTER[metric] else -1 for metric in earlier}
        binding = {metric: before for metric, before in earlier.items() if signs[metric] * before > -inf}
        if not binding:
            yield "the baseline has no defined score for it"
        for metric, before in binding.items():
            slack = 0 if isinf(before) else self.tolerances.get(metric, TOLERANCE * abs(before))
            if not signs[metric] * metrics[metric] >= signs[metric] * before - slack:
                yield f"{metric} is {metrics[metric]:.6g}, and was {before:.6g} in the baseline"
