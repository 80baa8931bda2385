"""What an applied economist would use instead. Each takes a frame with `y` and any `cluster`."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from doubleml import DoubleMLData, DoubleMLIRM
from effect_designs import DECILES
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import SplineTransformer, StandardScaler


def numeric(frame: pd.DataFrame) -> pd.DataFrame:
    covariates = frame.drop(columns=["y", "cluster"], errors="ignore")
    return pd.get_dummies(covariates, drop_first=True).astype(float)


def least_squares(frame: pd.DataFrame, treatment: str) -> list[float]:
    """The coefficient and its robust error, with every covariate as a control."""
    errors = {"cov_type": "HC2"}
    if "cluster" in frame:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": pd.factorize(frame["cluster"])[0]}}
    fit = sm.OLS(frame["y"], sm.add_constant(numeric(frame))).fit(**errors)
    return [fit.params[treatment], fit.bse[treatment]]


def smooth(last: object) -> Pipeline:
    return make_pipeline(make_union(StandardScaler(), SplineTransformer(3)), last)


def aipw(
    frame: pd.DataFrame, treatment: str, score: str = "ATE", forests: bool = False
) -> list[float]:
    """DoubleML's estimate and error over five folds, with penalised splines or random forests."""
    learners = smooth(RidgeCV(np.logspace(-1, 3, 9))), smooth(LogisticRegression(C=0.1))
    if forests:
        settings = {"max_depth": 7, "max_features": 3, "min_samples_leaf": 5, "random_state": 0}
        learners = RandomForestRegressor(**settings), RandomForestClassifier(**settings)
    np.random.seed(0)  # noqa: NPY002 (DoubleML draws its folds from here)
    data = DoubleMLData(numeric(frame).assign(y=frame["y"]), "y", treatment)
    fit = DoubleMLIRM(data, *learners, score=score, normalize_ipw=True).fit()
    return [fit.coef[0], fit.se[0]]


def firpo(frame: pd.DataFrame, treatment: str, on_treated: bool = False) -> list[float]:
    """Decile effects, from weighting by a logit in the covariates and their squares."""
    X, y = numeric(frame), frame["y"].to_numpy()
    treated = X.pop(treatment).to_numpy() == 1
    X = StandardScaler().fit_transform(X)
    X = StandardScaler().fit_transform(np.hstack([X, X**2]))
    chances = LogisticRegression(max_iter=1000).fit(X, treated).predict_proba(X)[:, 1]
    weights = (chances if on_treated else 1) / np.where(treated, chances, 1 - chances)
    on, off = (
        np.quantile(y[arm], DECILES, weights=weights[arm], method="inverted_cdf")
        for arm in (treated, ~treated)
    )
    return (on - off).tolist()
