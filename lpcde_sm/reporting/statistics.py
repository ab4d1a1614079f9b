"""The frame that ``describe`` gives, and the words of its warning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lpcde_sm import _validate
from lpcde_sm._exceptions import DataWarning, Finding, InferenceWarning
from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Floats
from lpcde_sm.describing.intervals import Subject, describe
from lpcde_sm.describing.names import StatisticsLike, read_statistics
from lpcde_sm.diagnostics.findings import announce
from lpcde_sm.frames.columns import listing

#: A warning names this many curves at most.
_NAMED = 3


@dataclass(frozen=True)
class Described:
    """Some curves' statistics.

    Attributes
    ----------
    headings, labels : list of str
        Of the curves, and of the statistics.
    tables : ndarray, shape (curves, 4, statistics)
        The estimates, their errors, and their two limits.
    notes : tuple of str
        What the user was warned of.
    """

    headings: list[str]
    labels: list[str]
    tables: Floats
    notes: tuple[str, ...]

    def frame(self, outer: str = "at") -> pd.DataFrame:
        """Return one row for each curve and statistic; several curves are named in `outer`."""
        index = pd.Index(self.labels, name="statistic")
        if len(self.headings) > 1:
            index = pd.MultiIndex.from_product([self.headings, index], names=[outer, index.name])
        values = self.tables.swapaxes(1, 2).reshape(-1, 4)
        return pd.DataFrame(values, index, ["estimate", "std_err", "lower", "upper"])


def _finding(refused: bool, reason: str, places: list[tuple[str, str]], n_curves: int) -> Finding:
    """Word one doubt, which holds at some `places`: each a statistic's label and a curve's."""
    labels, curves = (list(dict.fromkeys(names)) for names in zip(*places, strict=True))
    where = f" for {listing(curves, _NAMED)}" if len(curves) < n_curves else ""
    if refused:
        return f"There is no {listing(labels)}{where}: {reason}.", DataWarning
    return f"Take care with {listing(labels)}{where}: {reason}.", InferenceWarning


def described(
    subjects: Sequence[Subject | None],
    headings: Sequence[str],
    statistics: StatisticsLike | None,
    alpha: float,
    workers: Workers,
) -> Described:
    """Describe each subject, with NaN for any that is None, and give at most one warning."""
    labels, wanted = read_statistics(statistics)
    alpha = _validate.level(alpha, "alpha")
    known = [k for k, subject in enumerate(subjects) if subject]
    found = workers.map(describe, [(subjects[k], wanted, alpha) for k in known], "Describing")
    tables = np.full((len(subjects), 4, len(wanted)), np.nan)
    places: dict[tuple[bool, str], list[tuple[str, str]]] = {}
    for k, (table, doubts) in zip(known, found, strict=True):
        tables[k] = table
        for position, refused, reason in doubts:
            places.setdefault((refused, reason), []).append((labels[position], headings[k]))
    findings = [_finding(*doubt, own, len(set(headings))) for doubt, own in places.items()]
    return Described(list(headings), labels, tables, announce(findings))
