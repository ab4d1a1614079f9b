"""Columns that must be numbers, and the dates and text that pass for them."""

import re
import unicodedata
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from lpcde_sm._base.exceptions import DataError
from lpcde_sm.frames.columns import Label, is_numeric, listing, plain_label
from lpcde_sm.frames.dates import as_times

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
