"""What an applied statistician would fit to a response with a point mass, or to counts."""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special, stats
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import Pipeline


def designs(train: pd.DataFrame, test: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """An intercept, dummies and standard scores."""
    both = pd.get_dummies(pd.concat([train, test]), drop_first=True).to_numpy(float)
    seen = both[: len(train)]
    both = ((both - seen.mean(axis=0)) / np.maximum(seen.std(axis=0), 1e-9))[
        :, seen.std(axis=0) > 0
    ]
    both = np.column_stack([np.ones(len(both)), both])
    return both[: len(train)], both[len(train) :]


def tobit(X: np.ndarray, distance: np.ndarray, new: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Quantiles of the distance from the point mass, under a censored normal regression."""
    unit, is_off = distance.std(), distance > 0
    y = distance / unit

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        """In Olsen's parameters, where it is convex."""
        index, precision = X @ point[:-1], point[-1]
        error, log_tail = precision * y - index, special.log_ndtr(-index)
        value = np.where(is_off, error**2 / 2 - np.log(precision), -log_tail).sum()
        pull = np.where(is_off, -error, np.exp(stats.norm.logpdf(index) - log_tail))
        return value, np.append(pull @ X, np.sum(is_off * (error * y - 1 / precision)))

    start, bounds = np.append(np.zeros(X.shape[1]), 1), [(None, None)] * X.shape[1] + [(1e-3, None)]
    found = optimize.minimize(loss, start, jac=True, bounds=bounds).x
    return unit * np.maximum((new @ found[:-1])[:, None] + special.ndtri(levels), 0) / found[-1]


def two_part(
    X: np.ndarray, distance: np.ndarray, new: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """The same, under a logit for the point mass and a log-normal regression for the rest."""
    is_off = distance > 0
    logit = LogisticRegression(C=1e4, max_iter=2000).fit(X, is_off)
    off = np.maximum(logit.predict_proba(new)[:, 1:], 1e-12)
    fit = sm.OLS(np.log(distance[is_off]), X[is_off]).fit()
    within = np.maximum(1 - (1 - levels) / off, 0)
    return np.exp(fit.predict(new)[:, None] + np.sqrt(fit.scale) * special.ndtri(within))


def tuned_classifier(X: np.ndarray, is_on: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Probabilities by the best of 11 logits, boosters and forests in 3-fold cross-validation."""
    booster = HistGradientBoostingClassifier(learning_rate=0.08, max_bins=63, random_state=0)
    forest = RandomForestClassifier(80, max_features=0.4, random_state=0)
    grid = [
        {"model": [LogisticRegression(max_iter=2000)], "model__C": [0.01, 0.1, 1, 10, 1000]},
        {"model": [booster], "model__max_depth": [2, 4], "model__max_iter": [40, 120]},
        {"model": [forest], "model__min_samples_leaf": [4, 16]},
    ]
    splits = StratifiedKFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(Pipeline([("model", booster)]), grid, scoring="neg_log_loss", cv=splits)
    return np.clip(search.fit(X, is_on).predict_proba(new)[:, 1], 1e-4, 1 - 1e-4)


def negative_binomial(
    X: np.ndarray, counts: np.ndarray, new: np.ndarray, observed: np.ndarray
) -> np.ndarray:
    """Log probabilities by statsmodels' NB2, or by Poisson regression if that is likelier."""
    poisson = sm.GLM(counts, X, sm.families.Poisson()).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = sm.NegativeBinomial(counts, X).fit(
            np.append(poisson.params, 0.5), maxiter=500, disp=0
        )
    if not fit.llf > poisson.llf:
        return stats.poisson.logpmf(observed, poisson.predict(new))
    size = 1 / fit.params[-1]
    return stats.nbinom.logpmf(observed, size, size / (size + fit.predict(new)))
