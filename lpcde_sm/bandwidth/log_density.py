"""The plug-in pilot: a penalised log-linear model of y given x, on a bounded range.

The log density is a smooth function of y plus products of polynomials in x with smooth
functions of y. It is normalised over the sample's range, so a jump at a boundary costs no
curvature. Each group of coefficients has its own Gaussian prior, whose variance is learnt
by marginal likelihood: a covariate without effect is shrunk out of the model.
"""

from dataclasses import dataclass

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.choosing import ramp
from lpcde_sm.bandwidth.binned import stiff_fit
from lpcde_sm.bandwidth.neighbourhood import NUDGE, BinnedRows, Neighbourhood
from lpcde_sm.bandwidth.response_axis import ResponseAxis

#: Bins of y, and the cosines that they resolve. Fewer multiply a covariate and its square.
_FIT_BINS, _WAVES, _WAVES_BY_POWER = 64, 18, {1: 8, 2: 4, 3: 4}
#: The cosines run this far past each end of the axis, so that they force no flat ends.
_OVERHANG = 0.15
#: With more covariates, each only shifts and scales y, or the model would be too large.
_FEW_COVARIATES = 5
#: Keeps the powers of a covariate with few values apart.
_RIDGE = 1e-3
#: Functions of y before the waves: a line and a parabola on the axis.
_TRENDS = 2
#: Newton steps, and the most halvings of each.
_ITERATIONS, _HALVINGS = 9, 12
#: Prior variances: vague for the trends of y, and modest at first for the rest; and their bounds.
_VAGUE, _MODEST, _BOUNDS = 25.0, 0.3, (1e-7, 1e3)
#: That a covariate changes the shape grows clear between these Wald statistics of its cosines.
_CLEAR = (5.0, 15.0)
#: The first groups are functions of y alone. Any other stays in the model only if its squared
#: t statistic is above this, which is Akaike's criterion.
_MAIN_GROUPS, _EVIDENCE = 2, 2.0


class _Basis:
    """The model's functions of y and of x, standardised over a neighbourhood."""

    def __init__(self, near: Neighbourhood, axis: ResponseAxis, degree: int) -> None:
        self.axis, self.degree = axis, degree
        binned = near.binned
        position = axis.position(near.y).clip(0, 1)
        self.y_mean = position.mean()
        self.y_sd = max(position.std(), NUDGE)
        self.x_mean = binned.x @ binned.weight / binned.weight.sum()
        variance = (binned.x - self.x_mean[:, None]) ** 2 @ binned.weight / binned.weight.sum()
        self.x_sd = np.where(variance > NUDGE**2, np.sqrt(variance), 1.0)
        # Make each covariate's powers orthonormal, so that their priors are apart.
        powers = self._powers(binned.x)
        gram = np.einsum("kci,kcj,c->kij", powers, powers, binned.weight / binned.weight.sum())
        self.whiten = np.linalg.inv(np.linalg.cholesky(gram + _RIDGE * np.eye(degree + 1)))

    def _powers(self, x: Floats) -> Floats:
        z = (x - self.x_mean[:, None]) / self.x_sd[:, None]
        return z[..., None] ** np.arange(self.degree + 1)

    def of_x(self, x: Floats) -> Floats:
        """Return a constant, and then each covariate's polynomials."""
        own = self._powers(x) @ self.whiten.swapaxes(1, 2)
        return np.column_stack([np.ones(x.shape[1]), *own[..., 1:]])

    def of_y(self, y: Floats) -> Floats:
        """Return the trends, then cosines that fade as a third-derivative penalty asks."""
        position = self.axis.position(y)
        z = (position - self.y_mean) / self.y_sd
        k = np.arange(2, _WAVES + 2)
        angles = np.pi * k * (position[:, None] + _OVERHANG) / (1 + 2 * _OVERHANG)
        waves = np.cos(angles) * (4 / k) ** 3
        return np.column_stack([z, (z**2 - 1) / 2, waves])

    def layout(self) -> tuple[Ints, Ints, Ints]:
        """Return each coefficient's function of x, function of y and prior group."""

        def waves(n: int) -> list[int]:
            return list(range(_TRENDS, _TRENDS + n))

        groups = [(0, [0, 1]), (0, waves(_WAVES))]
        d = len(self.x_mean)
        for term in range(1, 1 + d * self.degree):
            power = (term - 1) % self.degree + 1
            groups += [(term, [0]), (term, [1])]
            if power in _WAVES_BY_POWER and d <= _FEW_COVARIATES:
                groups.append((term, waves(_WAVES_BY_POWER[power])))
        entries = [(t, k, g) for g, (t, members) in enumerate(groups) for k in members]
        term, function, group = np.array(entries).T
        return term, function, group


@dataclass(frozen=True)
class LogDensity:
    """A fitted pilot, in standard units."""

    basis: _Basis
    coef: Floats
    reshapes: Floats

    def log_density(self, y: Floats, x: Floats) -> Floats:
        """Return the log density, up to a term in x alone; shape (points in x, points in y)."""
        return self.basis.of_x(x) @ self.coef @ self.basis.of_y(y).T


def _inflation(binned: BinnedRows, z: Floats, b: Floats, function: Ints) -> Floats:
    """Return the design effect on each coefficient's score.

    `z` (boxes, coefficients) and `b` (rows, functions) hold the functions of x and of y.
    """
    assert binned.clusters is not None
    sums = np.array([np.bincount(binned.box, one) for one in b.T * binned.row_weight], float)
    residuals = (b - stiff_fit(binned, sums.T)[binned.box]).T * binned.row_weight
    out = np.empty(len(function))
    for k in np.unique(function):
        own = function == k
        out[own] = binned.clusters.inflation(z[:, own][binned.box].T * residuals[k])
    return out


def fit_log_density(near: Neighbourhood, axis: ResponseAxis, degree: float) -> LogDensity:
    """Fit the pilot by Newton steps, each followed by an update of the prior variances.

    A fraction of a `degree` lets the next power of each covariate in under a tight prior.
    """
    binned = near.binned
    fraction = degree % 1
    degree = int(np.ceil(degree))
    basis = _Basis(near, axis, degree)
    edges = axis.edges(_FIT_BINS)
    # Scaled so that the likelihood carries the information of the effective sample size.
    counts = binned.table(edges, binned.row_weight * binned.fade)
    counts *= binned.weight.sum() / binned.weight2.sum()
    totals = counts.sum(axis=1)
    offset = np.log(np.diff(edges))
    z = basis.of_x(binned.x)
    b = basis.of_y((edges[1:] + edges[:-1]) / 2)
    term, function, group = basis.layout()
    shape = (z.shape[1], b.shape[1])
    zz = (z[:, :, None] * z[:, None, :]).reshape(len(z), -1).T * totals
    bb = (b[:, :, None] * b[:, None, :]).reshape(len(b), -1)
    entry = term[:, None] * shape[0] + term, function[:, None] * shape[1] + function
    observed = (z.T @ counts @ b)[term, function]
    z_of = z[:, term]

    def evaluate(theta: Floats) -> tuple[Floats, Floats, float]:
        coef = np.zeros(shape)
        coef[term, function] = theta
        eta = z @ (coef @ b.T) + offset
        eta -= eta.max(axis=1, keepdims=True)
        p = np.exp(eta)
        sums = p.sum(axis=1, keepdims=True)
        p /= sums
        return coef, p, float(np.vdot(counts, eta) - totals @ np.log(sums[:, 0]))

    variance = np.full(group[-1] + 1, _MODEST)
    variance[0] = _VAGUE
    most = np.full(len(variance), _BOUNDS[1])
    if fraction:
        highest = group[(term > 0) & (term % degree == 0)]
        most[highest] = max((fraction / (1 - fraction)) ** 2 / totals.sum(), _BOUNDS[0])
    variance = np.minimum(variance, most)
    evidence = np.where(np.arange(len(variance)) < _MAIN_GROUPS, 1.0, _EVIDENCE)
    inflation = np.ones(len(term))
    if binned.clusters:  # A group must stand out from the clusters' noise, not from the rows'.
        inflation = _inflation(binned, z_of, basis.of_y(binned.y.clip(*edges[[0, -1]])), function)
    theta = np.zeros(len(term))
    theta[1] = -1.0
    coef, p, likelihood = evaluate(theta)
    for _ in range(_ITERATIONS):
        precision = 1 / variance[group]
        means = z_of * (p @ b)[:, function]
        information = (zz @ p @ bb)[entry] - (means.T * totals) @ means
        covariance = np.linalg.inv(information + np.diag(precision))
        step = covariance @ (observed - totals @ means - precision * theta)
        objective = likelihood - precision @ theta**2 / 2
        for _ in range(_HALVINGS):
            trial = evaluate(theta + step)
            if trial[2] - precision @ (theta + step) ** 2 / 2 >= objective - NUDGE:
                theta = theta + step
                coef, p, likelihood = trial
                break
            step /= 2
        # MacKay's update: a group's sum of squares over its effective number of parameters.
        used = np.bincount(group, (1 - precision * np.diag(covariance)) * inflation)
        update = np.bincount(group, theta**2) / np.maximum(evidence * used, 1e-12)
        variance[1:] = update[1:].clip(_BOUNDS[0], most[1:])
    if not np.isfinite(likelihood):
        raise np.linalg.LinAlgError("the pilot's likelihood is not finite")
    owner = np.where(function < _TRENDS, -1, (term - 1) // degree)
    wald = []
    for own in (owner == k for k in range(len(binned.x))):
        scaled = theta[own] / np.sqrt(inflation[own])
        wald.append(scaled @ np.linalg.solve(covariance[own][:, own], scaled))
    return LogDensity(basis, coef, ramp(np.array(wald), *_CLEAR))
