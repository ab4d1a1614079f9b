"""Compare two groups' wages at equal experience, from a weighted, clustered survey.

The data are simulated. Writes wage_gap.tex and wage_gap.pdf, ready for a paper.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from lpcde_sm import ConditionalDensityModel

# 200 towns, each with its own wage level. Union wages are higher and less spread out.
rng = np.random.default_rng(1)
n = 20_000
town, exper, union = rng.integers(200, size=n), rng.uniform(0, 40, n), rng.random(n) < 0.35
noise = 0.15 * rng.normal(size=200)[town] + np.where(union, 0.3, 0.45) * rng.normal(size=n)
wage = np.exp(2.5 + 0.04 * exper - 0.0007 * exper**2 + 0.15 * union + noise)
people = pd.DataFrame(
    {"wage": wage, "exper": exper, "sector": np.where(union, "union", "open"), "town": town}
)
# The survey reaches low earners more often, and its weights undo that.
chance = np.where(wage < 20, 0.6, 0.3)
survey = people.assign(weight=1 / chance)[rng.random(n) < chance]

model = ConditionalDensityModel.from_formula("wage ~ exper + sector", survey, weights="weight")
res = model.fit(
    at={"exper": 15, "sector": ["union", "open"]},
    grid=np.arange(8, 46, 2),
    cov_type="cluster",
    cov_kwds={"groups": "town"},
)
gap = res.difference(0, 1)
table = gap.summary(uniform=True, digits=3)
print(table, gap.sup_test(), res.quantile([0.1, 0.5, 0.9]).round(2), sep="\n\n")

caption = "Union minus open-sector wage density at 15 years of experience"
Path("wage_gap.tex").write_text(table.as_latex(caption, label="tab:gap"), encoding="utf-8")
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
res.plot_density(uniform=True, ax=left)
gap.plot_density(uniform=True, pointwise=True, ax=right, label="union minus open")
figure.savefig("wage_gap.pdf")
