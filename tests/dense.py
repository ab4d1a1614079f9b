"""The method's equations written out with n-by-n arrays. Shares no code with the package."""

import itertools
import math

import numpy as np

KERNELS = {
    "epanechnikov": lambda u: 0.75 * (1 - u**2) * (np.abs(u) <= 1),
    "triangular": lambda u: (1 - np.abs(u)) * (np.abs(u) <= 1),
    "uniform": lambda u: 0.5 * (np.abs(u) <= 1),
}


def _fit(u, weight, order, derivative):
    """Return the basis, the map from outcomes to coefficients, and the target's row."""
    indices = [m for m in itertools.product(range(order + 1), repeat=u.shape[1]) if sum(m) <= order]
    basis = np.column_stack(
        [np.prod(u ** np.array(m), axis=1) / math.prod(map(math.factorial, m)) for m in indices]
    )
    root = np.sqrt(weight)
    return basis, np.linalg.pinv(basis * root[:, None]) * root, indices.index(tuple(derivative))


def _rank_sum(y, values):
    """Sum `values` over the rows at or above each row, tied others counting one half."""
    if len(y) > 3000:  # The same sum without the n-by-n array, in extended precision.
        _, where = np.unique(y, return_inverse=True)
        tied = np.bincount(where, values).astype(np.longdouble)
        return ((np.cumsum(tied[::-1])[::-1] - tied / 2)[where] + values / 2).astype(float)
    indicator = (y[:, None] < y) + 0.5 * (y[:, None] == y) + 0.5 * np.eye(len(y))
    return indicator @ values


def dense(y, x, at, point, hy, hx, *, mu=1, nu=None, p=None, q=None, weights=None, **options):
    """Estimate at one point; return the estimate, its plug-in variance, scores and count."""
    kernel = KERNELS[options.get("kernel", "epanechnikov")]
    x = np.reshape(x, (len(y), -1))
    nu = (0,) * x.shape[1] if nu is None else tuple(np.atleast_1d(nu))
    p, q = mu + 1 if p is None else p, sum(nu) + 1 if q is None else q
    weights = np.ones(len(y)) if weights is None else weights
    hx = np.broadcast_to(hx, x.shape[1]).astype(float)

    u, v = (x - at) / hx, (y[:, None] - point) / hy
    in_x = (np.abs(u) <= 1).all(axis=1)
    big_l = kernel(u).prod(axis=1) * weights
    big_k = kernel(v[:, 0]) * weights * (in_x if options.get("design") == "local" else 1)
    big_q, solve_x, row = _fit(u, big_l, q, nu)
    b = solve_x[row] / np.prod(hx ** np.array(nu))
    big_p, solve_y, row = _fit(v, big_k, p, (mu,))
    a = solve_y[row] / hy**mu

    cdf, pseudo = _rank_sum(-y, b), _rank_sum(y, a)
    r = pseudo - big_q @ (solve_x @ pseudo)
    s = cdf - big_p @ (solve_y @ cdf)
    leverage = np.einsum("it,ti->i", big_q, solve_x)
    first = b / (1 - leverage)
    if (related := options.get("related")) is not None:  # A signed sum of matrices K.
        hat = (big_q @ solve_x).T
        first = sum(sign * np.linalg.solve(np.eye(len(y)) - k * hat, b) for sign, k in related)
    if (groups := options.get("groups")) is not None:  # Step 1 is fitted again without each.
        for group in np.unique(groups):
            own = groups == group
            gram = big_q[~own].T * big_l[~own] @ big_q[~own]
            first[own] = (np.linalg.solve(gram, big_q[own].T) * big_l[own])[
                _fit(u[:1], np.ones(1), q, nu)[2]
            ]
            first[own] /= np.prod(hx ** np.array(nu))
    return {
        "estimate": a @ cdf,
        "plugin": (b @ b) * np.average(r**2 / (1 - leverage), weights=big_l),
        "first": b * r,
        "score": first * r + a * s,
        "nobs_eff": int((in_x & (np.abs(v[:, 0]) <= 1)).sum()),
    }


def pooled_difference(y, x, first, at, point, h, mu, p, q):
    """The `first` rows' estimate minus the others', with step 2 over all; and its variances."""
    kernel, v = KERNELS["epanechnikov"], (y[:, None] - point) / h
    _, solve_y, row = _fit(v, kernel(v[:, 0]), p, (mu,))
    pseudo = _rank_sum(y, solve_y[row] / h**mu)
    found = {"estimate": 0.0, "plugin": 0.0, "jackknife": 0.0}
    for sign, rows in ((1, first), (-1, ~first)):
        u = (x[rows, None] - at) / h
        big_q, solve_x, row = _fit(u, kernel(u[:, 0]), q, (0,))
        b, r = solve_x[row], pseudo[rows] - big_q @ (solve_x @ pseudo[rows])
        leverage = np.einsum("it,ti->i", big_q, solve_x)
        found["estimate"] += sign * b @ pseudo[rows]
        found["plugin"] += (b @ b) * np.average(r**2 / (1 - leverage), weights=kernel(u[:, 0]))
        found["jackknife"] += np.sum((b * r / (1 - leverage)) ** 2)
    return found
