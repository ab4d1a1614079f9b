"""Example data."""

from importlib import resources

import pandas as pd

__all__ = ["load_iris"]


def load_iris() -> pd.DataFrame:
    """Load Edgar Anderson's measurements of 150 irises, as published by Fisher (1936).

    Returns
    -------
    DataFrame
        ``sepal`` and ``petal`` (the lengths), ``sepal_width`` and ``petal_width``, all in
        centimetres, and ``species``.
    """
    with resources.files(__name__).joinpath("iris.csv").open("rb") as file:
        return pd.read_csv(file)
