"""Reduce the curves and interactions of an OLS formula to what the local polynomial needs."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, structural_rank

from lpcde_sm.data.formulas.expressions import Expression, of_column
from lpcde_sm.data.formulas.formula import COVERED
from lpcde_sm.data.frames.columns import listing


def covered_note(dropped: Sequence[str], kept: Sequence[str]) -> str:
    """Say that some terms are not fitted as such."""
    verb = "is" if len(dropped) == 1 else "are"
    return f"{COVERED}, so {listing(dropped)} {verb} fitted through {listing(kept)}."


def _stand_ins(group: Sequence[Expression], widths: Mapping[str, int]) -> list[Expression]:
    """Return a group's columns; but a term such as log(x), if the others are made of it."""
    for term in group:
        one = len(term.columns) == 1 == widths[term.name]
        if one and all(
            term.name in other.name and other.columns == term.columns for other in group
        ):
            return [term]
    return [of_column(name) for name in dict.fromkeys(c for term in group for c in term.columns)]


def reduced(
    right: Sequence[Expression], widths: Mapping[str, int], interactions: Sequence[Sequence[str]]
) -> tuple[list[Expression], list[str]]:
    """Replace numeric terms that outnumber their columns by those; return the terms, and notes.

    `widths` has the number of columns of each numeric term, by name.
    """
    numeric = [term for term in right if term.name in widths]
    notes = []
    columns = list(dict.fromkeys(name for term in numeric for name in term.columns))
    uses = np.array([[name in term.columns for name in columns] for term in numeric], dtype=int)
    replaced: dict[str, list[Expression]] = {}
    count, labels = connected_components(uses @ uses.T) if numeric else (0, None)
    for members in (np.flatnonzero(labels == k) for k in range(count)):
        group = [numeric[k] for k in members]
        needs = np.repeat(uses[members], [widths[term.name] for term in group], axis=0)
        if len(needs) > 1 and structural_rank(sparse.csr_matrix(needs)) < len(needs):
            kept = _stand_ins(group, widths)
            replaced |= {term.name: kept for term in group}
            names = [term.name for term in kept]
            notes.append(covered_note([t.name for t in group if t.name not in names], names))
    for parts in (parts for parts in interactions if sum(part in widths for part in parts) > 1):
        notes.append(covered_note([":".join(parts)], parts))
    terms = {new.name: new for term in right for new in replaced.get(term.name, [term])}
    return list(terms.values()), notes
