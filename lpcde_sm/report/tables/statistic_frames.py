"""The frames that ``describe`` and ``quantile`` give, and the words of their warning."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import DataWarning, Finding, InferenceWarning
from lpcde_sm._base.workers import Workers
from lpcde_sm.data.frames.columns import listing
from lpcde_sm.estimands.describing import Combination, StatisticsLike, describe, read_statistics
from lpcde_sm.estimands.statistic import Statistic
from lpcde_sm.estimands.tails import Quantile
from lpcde_sm.inference.limits import Intervals, Simulation
from lpcde_sm.report.notes.findings import announce

#: A warning names this many curves at most.
_NAMED = 3
#: What the index of quantiles is called.
_PROB = "prob"


class Asked(NamedTuple):
    """The statistics that a call asks for, and their labels."""

    labels: pd.Index
    statistics: list[Statistic]

    @classmethod
    def of(cls, statistics: StatisticsLike | None) -> "Asked":
        """Read the argument `statistics`."""
        labels, wanted = read_statistics(statistics)
        return cls(pd.Index(labels, name="statistic"), wanted)

    @classmethod
    def quantiles(cls, probs: ArrayLike) -> "Asked":
        """Read the argument `probs`."""
        levels = validate.levels(probs, "probs")
        return cls(pd.Index(levels, name=_PROB), [Quantile(p) for p in levels.tolist()])


#: A curve or a signed sum of curves, with its heading. It is empty if it has no distribution.
Headed = tuple[str, Combination]


@dataclass(frozen=True)
class Described:
    """Some curves' statistics.

    Attributes
    ----------
    headings : list of str
        Of the curves.
    labels : Index
        Of the statistics, or the quantiles' levels.
    tables : ndarray, shape (curves, 4, statistics)
        The estimates, their errors, and their two limits.
    notes : tuple of str
        What the user was warned of.
    """

    headings: list[str]
    labels: pd.Index
    tables: Floats
    notes: tuple[str, ...]

    def frame(self, outer: str = "at") -> pd.DataFrame:
        """Return one row for each curve and statistic; several curves are named in `outer`."""
        index = self.labels
        if len(self.headings) > 1:
            index = pd.MultiIndex.from_product([self.headings, index], names=[outer, index.name])
        values = self.tables.swapaxes(1, 2).reshape(-1, 4)
        frame = pd.DataFrame(values, index, ["estimate", "std_err", "lower", "upper"])
        return frame.drop(columns="std_err") if self.labels.name == _PROB else frame


def _finding(refused: bool, reason: str, places: list[tuple[str, str]], n_curves: int) -> Finding:
    """Word one doubt, which holds at some `places`: each a statistic's label and a curve's."""
    labels, curves = (list(dict.fromkeys(names)) for names in zip(*places, strict=True))
    where = f" for {listing(curves, _NAMED)}" if len(curves) < n_curves else ""
    if refused:
        return f"There is no {listing(labels)}{where}: {reason}.", DataWarning
    return f"Take care with {listing(labels)}{where}: {reason}.", InferenceWarning


def described(
    parts: Sequence[Sequence[Headed]], asked: Asked, wanted: Intervals, workers: Workers
) -> Described:
    """Describe the curves of some results, with at most one warning. Each result has one band."""
    # A statistic's error is no mean of weighted rows that a bootstrap could studentise.
    wanted = replace(wanted, simulation=Simulation(critical="gaussian"))
    headings, combinations = zip(*(one for part in parts for one in part), strict=True)
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    together = wanted.uniform and wanted.uniform != "curve"
    groups: dict[int, list[int]] = {}
    for k in (k for k, combination in enumerate(combinations) if combination):
        groups.setdefault(owners[k] if together else k, []).append(k)
    with_errors = asked.labels.name != _PROB
    tasks = [
        ([combinations[k] for k in group], asked.statistics, wanted, with_errors)
        for group in groups.values()
    ]
    tables = np.full((len(headings), 4, len(asked.labels)), np.nan)
    places: dict[tuple[bool, str], list[tuple[str, str]]] = {}
    for group, found in zip(
        groups.values(), workers.map(describe, tasks, "Describing"), strict=True
    ):
        for k, (table, doubts) in zip(group, found, strict=True):
            tables[k] = table
            for position, refused, reason in doubts:
                places.setdefault((refused, reason), []).append(
                    (asked.labels[position], headings[k])
                )
    findings = [_finding(*doubt, own, len(set(headings))) for doubt, own in places.items()]
    return Described(list(headings), asked.labels, tables, announce(findings))
