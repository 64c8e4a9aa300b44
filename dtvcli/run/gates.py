"""Limits on the metrics, fixed or taken from an earlier report."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, isnan, nan
from pathlib import Path

from dtvcli.errors import OptionError
from dtvcli.files.atomic import cause
from dtvcli.metric_names import HIGHER_IS_BETTER
from dtvcli.run.report import SCHEMA, Entry

TOLERANCE = 0.001
"""The share of a baseline's figure by which it may get worse."""


@dataclass(frozen=True)
class Gates:
    """A perfect score is infinite and passes; an undefined one is NaN and misses."""

    least: Sequence[tuple[str, float]] = ()
    most: Sequence[tuple[str, float]] = ()
    baseline: Mapping[str, Mapping[str, float]] | None = None
    tolerances: Mapping[str, float] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The metrics that the gates need."""
        earlier = [name for metrics in (self.baseline or {}).values() for name in metrics]
        return list(dict.fromkeys([*dict(self.least), *dict(self.most), *earlier]))

    def judged(self, entry: Entry) -> Entry:
        """`entry`, marked if it misses a gate."""
        misses = (
            list(self._misses(entry["input"], entry["metrics"]))
            if entry["status"] == "ok" and "metrics" in entry
            else []
        )
        return entry | {"status": "missed", "missed": misses} if misses else entry

    def absentees(self, entries: Sequence[Entry]) -> list[Entry]:
        """An entry for each input of the baseline that this run did not have."""
        present = {os.path.normpath(entry["input"]) for entry in entries}
        missed = {
            "status": "missed",
            "missed": ["it is in the baseline, but not in this run"],
            "warnings": [],
            "notes": {},
        }
        return [{"input": name} | missed for name in self.baseline or () if name not in present]

    def _misses(self, name: str, metrics: Mapping[str, float]) -> Iterator[str]:
        for limits, sign, word in ((self.least, 1, "below"), (self.most, -1, "above")):
            for metric, limit in limits:
                if isnan(metrics[metric]):
                    yield f"{metric} is undefined"
                elif sign * metrics[metric] < sign * limit and metrics[metric] != inf:
                    yield f"{metric} is {metrics[metric]:.6g}, {word} {limit:g}"
        if self.baseline is None:
            return
        if (earlier := self.baseline.get(os.path.normpath(name))) is None:
            yield "it is not in the baseline"
        for metric, before in (earlier or {}).items():
            now, sign = metrics[metric], 1 if HIGHER_IS_BETTER[metric] else -1
            slack = 0 if before == inf else self.tolerances.get(metric, TOLERANCE * abs(before))
            if not isnan(before) and not sign * now >= sign * before - slack:
                yield f"{metric} is {now:.6g}, and was {before:.6g} in the baseline"


def read_baseline(path: Path) -> dict[str, dict[str, float]]:
    """Each scored input's metrics in a JSON report."""
    try:
        report = json.loads(path.read_bytes())
        if report["schema"] > SCHEMA:
            raise OptionError("baseline", f"{path} has schema {report['schema']}, which needs a later dtvcli")
        found = {os.path.normpath(entry["input"]): _metrics(entry) for entry in report["results"]}
    except OSError as error:
        raise OptionError("baseline", f"{path} cannot be read: {cause(error)}") from None
    except OptionError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise OptionError("baseline", f"{path} is not a JSON report from dtvcli") from None
    if not any(found.values()):
        raise OptionError("baseline", f"{path} holds no metrics; make it with evaluate, or with --reference")
    return {name: metrics for name, metrics in found.items() if metrics}


def _metrics(entry: Entry) -> dict[str, float]:
    return {
        name: float(value) if value is not None else inf if entry["notes"].get(name, "").startswith("infinite") else nan
        for name, value in entry.get("metrics", {}).items()
        if name in HIGHER_IS_BETTER
    }
