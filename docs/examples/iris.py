"""Sepal length given petal length: print the table and write iris.png."""

from lpcde_sm import ConditionalDensityModel, datasets

data = datasets.load_iris()
res = ConditionalDensityModel.from_formula("sepal ~ petal", data).fit(at=[1.6, 4.35, 5.1])
print(res.summary())
res.plot_density(rug=True).savefig("iris.png", dpi=120)
print("Wrote iris.png")
