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
at, grid = {"tbilrate": [4, 7.5]}, [0, 2, 4]
density, cdf = (model.fit(at, mu=mu, cov_type="HAC") for mu in (1, 0))
print(density.table(probs=[0.25, 0.5, 0.75]))

# Is low growth likelier when the rate is high?
chances = model.fit(at, grid, mu=0, cov_type="HAC")
print(chances.table(beside=[chances.difference(1, 0)], names=["At 4%", "At 7.5%", "Difference"]))

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for res, ax in zip((density, cdf), axes, strict=True):
    res.plot_density(ax=ax)
    ax.set_xlabel("Real GDP growth over the next four quarters (%)")
figure.savefig("growth_at_risk.png", dpi=100)
