import matplotlib
import pytest

from lpcde_sm import ConditionalDensityModel, datasets
from tests.samples import normal, survey

matplotlib.use("Agg")


def pytest_addoption(parser):
    parser.addoption("--formulaic", action="store_true", help="switch statsmodels to formulaic")


def pytest_configure(config):
    if config.getoption("--formulaic"):
        import statsmodels.formula

        statsmodels.formula.options.formula_engine = "formulaic"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def data():
    return normal(1000)


@pytest.fixture
def model(data):
    return ConditionalDensityModel.from_formula("y ~ x", data)


@pytest.fixture
def wages():
    return survey(3000)


@pytest.fixture
def iris_fit():
    model = ConditionalDensityModel.from_formula("sepal ~ petal", datasets.load_iris())
    return model.fit(at=[1.6, 4.35, 5.1])
