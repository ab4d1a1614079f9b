"""The two analyses of the lpcde software paper: a train and test split, and the irises.

Both use the paper's intervals, which `rho=1` and `interval="wald"` give.
Writes split.png and iris_surfaces.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from lpcde_sm import ConditionalDensityModel, datasets

PAPERS = {"rho": 1, "interval": "wald"}

# Fit on 95% of a simulated sample, and predict the rest.
rng = np.random.default_rng(42)
x = rng.normal(size=5000)
data = pd.DataFrame({"y": x + rng.normal(size=5000), "x": x})
train, test = data[:4750], data[4750:]
res = ConditionalDensityModel.from_formula("y ~ x", train).fit(at=0, normalize=True, **PAPERS)
print(test.join(res.get_prediction(test).summary_frame()).head().round(3))
print(f"Held-out CDE loss: {res.score(test):.3f}; the truth's is {-0.5 / np.pi**0.5:.3f}\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(res.grid, np.exp(-(res.grid**2) / 2) / np.sqrt(2 * np.pi), "k:", label="truth")
res.plot_density(uniform=True, ax=left)
res.plot_pit(test, ax=right)
figure.savefig("split.png", dpi=120)

# Sepal length at the quartiles of petal length.
model = ConditionalDensityModel.from_formula("sepal ~ petal", datasets.load_iris())
res = model.fit(at=[1.6, 4.35, 5.1], n_grid=40, normalize=True, **PAPERS)
print(res.quantile([0.25, 0.5, 0.75]).round(2))

figure, axes = plt.subplots(2, 3, figsize=(14, 8), layout="constrained")
res.plot_density(ax=axes[0, 0], rug=True)
model.fit(at=[1.6, 4.35, 5.1], mu=0, **PAPERS).plot_density(ax=axes[1, 0])
for kind, ax in zip(("heatmap", "ridge", "quantiles", "hdr"), axes[:, 1:].flat, strict=True):
    res.plot_surface(kind, ax=ax)
figure.savefig("iris_surfaces.png", dpi=100)
