"""Columns that must be numbers, and the dates and text that pass for them."""

import re
import unicodedata
from collections.abc import Hashable

import numpy as np
import pandas as pd

from lpcde_sm._exceptions import DataError
from lpcde_sm.data.columns import is_numeric, listing, plain_label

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
_WITH_UNIT = re.compile(r"[a-z]{0,3}[+\-]?\d[\d.,']*[a-z/.%]*")


def compact(text: str) -> str:
    """Drop spaces and currency signs, and fold case, other scripts' digits and minus signs."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").lower()
    text = text.replace("\N{RIGHT SINGLE QUOTATION MARK}", "'").strip("'\"")
    return "".join(
        c for c in text if not c.isspace() and unicodedata.category(c) not in ("Sc", "Cf", "Cc")
    )


def refuse_disguised(column: pd.Series, name: Hashable) -> None:
    """Raise if a cleaned column that is not numeric holds dates, or numbers written as text."""
    dates = (
        f"{name!r} holds dates or durations. Convert it to a number, such as years or days "
        "since a start date, or wrap it in C(...) to treat each value as a level."
    )
    if column.dtype.kind in "mM":
        raise DataError(dates)
    if column.dtype != object:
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


def as_numbers(column: pd.Series, name: Hashable, remedy: str) -> np.ndarray:
    """Return a cleaned column that must be numeric as an array."""
    if not is_numeric(column):
        refuse_disguised(column, name)
        raise DataError(
            f"{name!r} must be numeric, but is categorical, with values such as "
            f"{listing(map(plain_label, column.dropna().unique()[:3]))}. {remedy}"
        )
    return column.to_numpy(dtype=float)
