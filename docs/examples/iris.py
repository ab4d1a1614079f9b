"""How long is an iris's sepal, given its petal? Print a table, and write iris.png."""

import matplotlib.pyplot as plt

from lpcde_sm import ConditionalDensityModel, datasets

model = ConditionalDensityModel.from_formula("sepal ~ petal", datasets.load_iris())
res = model.fit(at=[1.6, 5.5], align=True)
print(res.table(probs=[0.25, 0.5, 0.75], title="Quartiles of sepal length, given petal length"))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
res.plot_surface("quantiles", points=True, ax=left)
res.plot_density(ax=right)
left.set(xlabel="Petal length (cm)", ylabel="Sepal length (cm)")
right.set(xlabel="Sepal length (cm)")
figure.savefig("iris.png", dpi=120)
print("Wrote iris.png")
