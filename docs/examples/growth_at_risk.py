"""The distribution of US growth over the next year, given today's short-term interest rate.

The data are statsmodels' `macrodata`, 1959 to 2009. Successive years overlap by three quarters, so
the errors are HAC. This writes growth_at_risk.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from lpcde_sm import ConditionalDensityModel

data = macrodata.load_pandas().data
data.index = pd.period_range("1959Q1", periods=len(data), freq="Q")
data["growth"] = 100 * np.log(data.realgdp.shift(-4) / data.realgdp)

model = ConditionalDensityModel.from_formula("growth ~ tbilrate", data)
at, grid = {"tbilrate": [4, 7.5]}, np.linspace(-2, 7, 19)
density = model.fit(at, grid, nonneg=True, cov_type="HAC")
print(density.summary())
print(density.quantile([0.25, 0.5, 0.75]))

# Is growth under 2% likelier when the rate is high?
cdf = model.fit(at, grid, mu=0, cov_type="HAC")
print(cdf.difference(1, 0).summary_frame().iloc[[8]].T)

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for res, ax in zip((density, cdf), axes, strict=True):
    res.plot_density(ax=ax)
    ax.set_xlabel("Real GDP growth over the next four quarters (%)")
figure.savefig("growth_at_risk.png", dpi=150)
