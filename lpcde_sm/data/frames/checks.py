"""Refuse data that cannot be fitted, and the dates and text that pass for numbers."""

import re
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import DataError
from lpcde_sm._base.sorting import PROBE, subsample
from lpcde_sm._base.workers import one_thread
from lpcde_sm.data.frames.columns import Label, is_numeric, listing, plain_label
from lpcde_sm.data.frames.dates import as_times

#: The rows and distinct values that are read to tell what a column holds.
_ROWS, _VALUES = 100_000, 2000
#: With this many values or fewer, text such as "2b" is likelier a label than a number with a unit.
_LABELS = 20
_PLACEHOLDERS = {"", ".", "..", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[(<>~+\-]*[.,]?\d[\d.,'_]*(e[+\-]?\d+)?[%)\-]*")
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/]\d{2,4}|\d\d?\.\d\d?\.\d{4})(\D.*)?"
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_PERIOD = re.compile(
    rf"\d{{4}}([-/.:](0?[1-9]|1[0-2])|[-/.:]?([qmhw]\d\d?|{_MONTH}))|q[1-4][-/]?\d{{4}}"
    rf"|(0?[1-9]|1[0-2])[-/]\d{{4}}|(\d\d?-?)?{_MONTH}[-/.,]?(\d\d?,)?(\d\d){{1,2}}"
)
_BLANK = re.compile(r"|\.[.a-z]?|-+|\?|#n/a|nan")
_WITH_UNIT = re.compile(r"[a-z]{0,3}[+\-]?\d[\d.,']*[a-z/.%]*")
#: Fewer rows than this cannot carry the default RBC fit and leave residuals.
MIN_ROWS = 10
#: A relation is exact to this share of a typical deviation, as float32 or four digits leave it.
_EXACT = 1e-4
#: Beyond these sizes, the squares in a variance overflow or vanish.
_SCALES = (1e-50, 1e50)
#: With more covariates, the search for products is slow, and no local fit is possible anyway.
_MOST_CURVED = 20


def compact(text: str) -> str:
    """Drop spaces and currency signs, and fold case, other scripts' digits and minus signs."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").lower()
    text = text.replace("\N{RIGHT SINGLE QUOTATION MARK}", "'").strip("'\"")
    return "".join(
        c for c in text if not c.isspace() and unicodedata.category(c) not in ("Sc", "Cf", "Cc")
    )


def refuse_disguised(column: pd.Series, name: Hashable) -> None:
    """Raise if a cleaned column that is not numeric holds dates or numbers written as text."""
    dates = (
        f"{name!r} holds dates as text, or of mixed kinds. Convert it with pd.to_datetime or "
        "pd.PeriodIndex, or wrap it in C(...) to treat each value as a level."
    )
    if column.dtype != object or as_times(column) is not None:
        return
    found = pd.unique(column.dropna().to_numpy()[:_ROWS])[:_VALUES]
    if any(
        hasattr(value, "year") or hasattr(value, "days") or hasattr(value, "hour")
        for value in found
    ):
        raise DataError(dates)
    texts = [text for text in (compact(str(value)) for value in found) if text not in _PLACEHOLDERS]
    if 2 * sum(bool(_DATE.fullmatch(text)) for text in texts) > len(texts):
        raise DataError(dates)
    pattern = (
        _WITH_UNIT
        if len(texts) > _LABELS and not all(text[0].isalpha() for text in texts)
        else _NUMBER
    )
    numbers = sum(bool(_NUMBER.fullmatch(text) or pattern.fullmatch(text)) for text in texts)
    if numbers and 2 * numbers >= len(texts):
        written = [value for value in found if isinstance(value, str)]
        examples = [text for text in written if not _PLAIN.fullmatch(text)] or written
        raise DataError(
            f"{name!r} holds numbers as text, such as {listing(examples[:3])}. Convert it with "
            "pd.to_numeric, or read it with read_csv's decimal=, thousands= and na_values=; "
            "if the values are labels, wrap the column in C(...) or make it categorical."
        )


def vet_levels(levels: Sequence[Label], name: Hashable) -> str | None:
    """Raise if many of a factor's levels are a measurement in disguise; say so if a few may be."""
    texts = [compact(level) for level in levels if isinstance(level, str)]
    numbers = sum(type(level) in (int, float) for level in levels)
    if numbers > max(len(texts), 2) and texts:
        labels = listing([level for level in levels if isinstance(level, str)], 3)
        what = f"numbers among which {labels} is text, as a Stata value label leaves them"
        remedy = "Read the file with convert_categoricals=False, or replace the text"
    elif 2 * sum(bool(_PERIOD.fullmatch(text)) for text in texts) > len(levels) > 2:
        what = f"dates as text, such as {levels[0]!r}"
        remedy = "Convert it with pd.PeriodIndex or pd.to_datetime"
    elif blanks := [level for level in levels if isinstance(level, str) and is_blank(level)]:
        return f"{name!r} has the level {listing(blanks)}. If that means missing, set it to NaN."
    else:
        return None
    message = (
        f"{name!r} holds {what}, so it would be a factor of {len(levels)} levels. {remedy}; or "
        "wrap it in C(...) if you mean that."
    )
    if len(levels) > _LABELS:
        raise DataError(message)
    return message.replace("would be", "is")


def is_blank(text: str) -> bool:
    """Whether text is what spreadsheets and Stata write for a missing value."""
    return bool(_BLANK.fullmatch(compact(text)))


def as_numbers(column: pd.Series, name: Hashable, remedy: str) -> np.ndarray:
    """Return a cleaned column that must be numeric as an array."""
    if not is_numeric(column):
        refuse_disguised(column, name)
        if as_times(column) is not None:
            raise DataError(
                f"{name!r} holds dates or durations, but must be numeric here. Convert it, for "
                'instance by dividing a duration by pd.Timedelta("1D").'
            )
        raise DataError(
            f"{name!r} must be numeric, but is categorical, with values such as "
            f"{listing(map(plain_label, column.dropna().unique()[:3]))}. {remedy}"
        )
    return column.to_numpy(dtype=float)


def refuse_few_rows(n: int, missing: Mapping[Hashable, int]) -> None:
    """Raise if too few rows are left."""
    if n < MIN_ROWS:
        lost = ", ".join(f"{count} in {name!r}" for name, count in missing.items())
        cause = f" Rows were dropped for missing values: {lost}." if lost else ""
        raise DataError(f"Too few rows: {n} can be used, and a fit needs {MIN_ROWS}.{cause}")


def refuse_infinite(values: Floats, name: Hashable) -> None:
    """Raise if a column has infinities."""
    count = np.count_nonzero(np.isinf(values))
    if count:
        raise DataError(
            f"{name!r} is infinite in {count} of {len(values)} rows (the log of 0 is a common "
            "cause). Remove those rows with `subset`, or set them to NaN."
        )


def refuse_degenerate(values: Floats, name: str, remedy: str) -> None:
    """Raise if a column is infinite, constant, or on a scale that float64 cannot square."""
    low, high = float(values.min()), float(values.max())
    if not np.isfinite([low, high]).all():
        refuse_infinite(values, name)
    if high - low <= 4 * np.finfo(float).eps * max(abs(low), abs(high)):
        raise DataError(f"{name!r} is constant ({low:g}) in the rows used. {remedy}")
    if not _SCALES[0] < high - low < _SCALES[1]:
        raise DataError(f"{name!r} spans {high - low:g}, too extreme a scale: change its units.")


def _explains(basis: Floats, target: Floats) -> Floats | None:
    """Return the coefficients if `target`, of unit variance, lies in the span of `basis`."""
    coef = np.linalg.lstsq(basis.T, target, rcond=None)[0]
    error = np.abs(target - coef @ basis)
    # The median guards against one wild row, which alone can account for all the variance.
    typical = np.median(np.abs(target - np.median(target))) or 1.0
    return coef.astype(float) if error.max() < _EXACT * typical else None


def _dependence(x: Floats, k: int) -> tuple[list[int], bool] | None:
    """Find the covariates that determine covariate `k`, and whether they do so linearly."""
    d, n = x.shape
    z = (x - x.mean(axis=1, keepdims=True)) / np.maximum(x.std(axis=1, keepdims=True), 1e-300)
    others = [j for j in range(d) if j != k]
    terms: list[tuple[int, ...]] = [(), *((j,) for j in others)]
    curved = [*combinations_with_replacement(others, 2), *((j, j, j) for j in others)]
    for candidates in (terms, terms + curved):
        if n > 2 * len(candidates) and (candidates is terms or d <= _MOST_CURVED):
            coef = _explains(np.array([z[list(term)].prod(axis=0) for term in candidates]), z[k])
            if coef is not None:
                used = {j for t in np.flatnonzero(np.abs(coef) > _EXACT) for j in candidates[t]}
                return sorted(used), candidates is terms
    return None


@one_thread()
def polynomial_covariate(x: Floats, names: Sequence[str]) -> tuple[int, list[int]] | None:
    """Find a covariate that is a square or a product of others, and those; refuse a linear one."""
    curved = None
    for k in reversed(range(len(x) if len(x) > 1 else 0)):
        found = _dependence(subsample(x, PROBE // 4), k) and _dependence(x, k)
        if found and found[1]:
            raise DataError(
                f"The covariates are collinear: {names[k]!r} is a linear function of "
                f"{listing(names[j] for j in found[0])}. Remove one of them."
            )
        curved = curved or (found and (k, found[0]))
    return curved
