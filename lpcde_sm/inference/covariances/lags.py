"""How many lags a series needs: equation (23) of docs/method.md."""

import numpy as np
from scipy.stats import rankdata

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.rank_polynomials import rank_polynomials
from lpcde_sm._base.sorting import normal_scores
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.inference.covariances.moving_sums import MovingSums, timeline

#: Consecutive rows enough to see any memory that matters.
_ROWS = 50_000
#: Longer lags count if they move the variance by this many standard errors.
_CLEAR = 2.5
#: The length that balances the kernel's bias against the t distribution's wider intervals.
_BALANCE = 0.8
#: No lag is longer than leaves the sample this many independent stretches.
_FEWEST_STRETCHES = 8


def _residuals(dataset: Dataset, rows: Ints) -> Floats:
    """Return what a stiff regression leaves of y's normal scores, and its size; shape (rows, 2)."""
    y = normal_scores(dataset.y[rows])
    cells = np.unique(dataset.codes[:, rows], axis=1, return_inverse=True)[1].ravel()
    terms = [y[None], *(rank_polynomials(column, (1, 2, 3)) for column in dataset.x[:, rows])]
    table = np.concatenate([*terms, dataset.w[:, rows]])
    if len(dataset.codes):
        table -= np.array([np.bincount(cells, row) / np.bincount(cells) for row in table])[:, cells]
    table = (table - table.mean(axis=1, keepdims=True)) / (table.std(axis=1)[:, None] + 1e-300)
    e = table[0] - np.linalg.lstsq(table[1:].T, table[0], rcond=None)[0] @ table[1:]
    series = np.column_stack([rankdata(e), rankdata(np.abs(e))])
    return series - series.mean(axis=0)


def choose_lags(dataset: Dataset, times: Ints, groups: Ints | None) -> int:
    """Return `maxlags` for the dataset's rows, from the memory of its residuals.

    Bartlett's variance at a length L falls short by about B / L of the truth. B is read off
    lengths that double, as far as doubling them clearly changes the variance.
    """
    n = len(times)
    rows = np.lexsort([times] if groups is None else [times, groups])[:_ROWS]
    times = times[rows]
    groups = None if groups is None else groups[rows]
    gaps = np.diff(times) if groups is None else np.diff(times)[np.diff(groups) == 0]
    if not gaps.size:
        return 0
    step = int(np.median(gaps))
    series = _residuals(dataset, rows)
    lengths = 2 ** np.arange(max(int(np.log2(len(rows) / 2)) + 1, 3))
    sums = (MovingSums.over(timeline(times, groups, k * step), k * step) for k in lengths.tolist())
    variances = np.array([each.variance(series) for each in sums])
    memory = 0.0
    for variance in variances.T:
        # A flat-topped kernel, which has no such bias.
        flat = np.maximum(2 * variance[1:] - variance[:-1], variance[:-1] / 2) + 1e-300
        noise = flat[:-1] * np.sqrt(4 * lengths[:-2] / len(rows))
        rises_clearly = np.append(True, np.diff(flat) > _CLEAR * noise)
        k = int(np.flatnonzero(rises_clearly)[-1])
        k = min(k + 1, len(flat) - 1) if k else 0  # The last doubling that is clear hides one more.
        memory = max(memory, 2 * lengths[k] * abs(variance[k + 1] - variance[k]) / flat[k])
    least = 4 * (n / 100) ** (2 / 9)  # Newey and West's rule, for what is too faint to be seen.
    return step * int(min(max(_BALANCE * np.sqrt(memory * n), least), n / _FEWEST_STRETCHES))
