"""A formula's dataset on its way through a constructor, which a subclass may have its own of."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.data import reading
from lpcde_sm.data.dataset import Dataset


class EvaluatedFormula:
    """A dataset that `build` made with `options`, and its terms as the `arrays` endog and exog."""

    def __init__(self, build: Callable[..., Dataset], options: dict[str, Any]) -> None:
        self.build = build
        self.options = options
        self.dataset = build(**options)
        data, variables, own = self.dataset, self.dataset.variables, self.dataset.originals
        index = data.index[data.defined][own]
        names = [term.name for term in variables.terms]
        pairs = zip(data.codes, variables.levels, strict=True)
        factors = (
            pd.Categorical.from_codes(c[own], pd.Index(levels, object)) for c, levels in pairs
        )
        columns = dict(zip(names[1:], [*data.x[:, own], *factors], strict=True))
        self.arrays = (
            pd.Series(data.y[own], index, name=names[0], copy=False),
            pd.DataFrame(columns, index, copy=False),
        )

    def dataset_for(self, endog: Any, exog: Any, options: dict[str, Any]) -> Dataset:
        """Return the dataset, with whatever a subclass's constructor added or changed."""
        added, given = (
            {
                k: v
                for k, v in each.items()
                if v is not None and not (k == "missing" and v == "drop")
            }
            for each in (options, self.options)
        )
        pairs = zip((endog, exog), self.arrays, strict=True)
        if all(ours is theirs or np.array_equal(ours, theirs) for ours, theirs in pairs):
            return self.build(**self.options | added) if added else self.dataset
        if lost := [name for name in ("controls", "weights", "freq_weights") if name in given]:
            raise ArgumentError(
                f"The subclass's constructor changed `endog` or `exog`, so `{lost[0]}` no longer "
                "lines up with them. Make that change in the formula."
            )
        return reading.from_arrays(endog, exog, **options | given | added)
