"""Zeros, caps and counts, beside the usual regressions: the figures of docs/point-masses.md.

    python benchmarks/point_masses.py [zeros] [counts] [coverage] [ablation] [--fresh]
    python benchmarks/point_masses.py lattices --folder FOLDER

FOLDER is as in foundation.py. Results are cached, so an interrupted run resumes. `--fresh` fits
our own models again.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import foundation
import numpy as np
import pandas as pd
import point_mass_peers as peers
from ablations import ablated
from reporting import cached, command_line, markdown
from scipy import special, stats
from tables import r_table

from pygrfdens import DensityForest

MAX_ROWS, N_FOLDS, ENOUGH_TEST_ROWS = 3000, 5, 1200
LEVELS = (np.arange(400) + 0.5) / 400
# name: R package, data set, and covariates followed by the response
ZEROS = {
    "hours worked": "wooldridge mroz nwifeinc educ exper age kidslt6 kidsge6 hours",
    "wives' hours": "Ecdat Workinghours income age education child5 child13 child17 nonwhite "
    "owned mortgage occupation unemp hours",
    "medical spending": "Ecdat MedExp lc idp lpi fmde physlim ndisease health linc lfam educdec "
    "age sex child black med",
    "tobacco share": "Ecdat Tobacco occupation region nkids nkids2 nadults lnx age stobacco",
    "pension value": "wooldridge fringe exper age tenure educ depends married white male union "
    "pension",
    "card balance": "ISLR Credit Income Limit Cards Age Education Student Married Balance",
    "plan take-up, capped": "wooldridge k401k mrate age totemp sole prate",
}
COUNTS = {
    "office visits": "AER NMES1988 health chronic adl region age afam gender married school "
    "income employed insurance medicaid visits",
    "doctor visits": "AER DoctorVisits gender age income illness reduced health private freepoor "
    "freerepat nchronic lchronic visits",
    "articles": "pscl bioChemists fem mar kid5 phd ment art",
    "boat trips": "AER RecreationDemand quality ski income userfee costC costS costH trips",
    "days absent": "MASS quine Eth Sex Age Lrn Days",
    "days in hospital": "COUNT medpar hmo white died age80 type2 type3 los",
    "cigarettes": "wooldridge smoke educ cigpric white age income restaurn cigs",
    "children": "wooldridge fertil2 age educ urban evermarr catholic protest children",
}


class Split(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    new: pd.DataFrame
    observed: np.ndarray

    def designs(self) -> tuple[np.ndarray, np.ndarray]:
        return peers.designs(self.X, self.new)

    def point_mass(self) -> tuple[float, float]:
        """The commonest value, and the side of it on which the others lie."""
        value = float(pd.Series(self.y).mode()[0])
        return value, np.sign(self.y.mean() - value)


def splits(source: str) -> Iterator[Split]:
    """Folds of at most `MAX_ROWS` shuffled rows, until they have tested enough rows."""
    table = r_table(*source.split(maxsplit=2)).dropna().sample(frac=1, random_state=0)
    X, y = table.iloc[:MAX_ROWS, :-1], table.iloc[:MAX_ROWS, -1].to_numpy(float)
    for fold in range(min(N_FOLDS, -(-ENOUGH_TEST_ROWS * N_FOLDS // len(y)))):
        test = np.arange(len(y)) % N_FOLDS == fold
        yield Split(X[~test], y[~test], X[test], y[test])


def fit(X: Any, y: np.ndarray, point_masses: Any) -> DensityForest:
    return DensityForest(point_masses=point_masses, random_state=0, n_jobs=1).fit(X, y)


def crps(quantiles: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Twice the mean pinball loss, which serves the peers as it does us."""
    excess = observed[:, None] - quantiles
    return 2 * np.mean(excess * (LEVELS - (excess < 0)), axis=1)


def log_loss(chance: np.ndarray, happened: np.ndarray) -> np.ndarray:
    return -np.log(np.where(happened, chance, 1 - chance))


def forest(split: Split, point_masses: Any = "auto") -> dict[str, np.ndarray]:
    mass, side = split.point_mass()
    laws = fit(split.X, split.y, point_masses).predict_density(split.new)
    below, on = laws.cdf([mass])[:, 0], laws.pmf([mass])[:, 0]
    scores = {
        "crps": crps(laws.quantile(LEVELS), split.observed),
        "beyond": np.abs(below - on if side > 0 else 1 - below),
    }
    return scores | ({"loss": log_loss(on, split.observed == mass)} if point_masses else {})


def smoothed(split: Split) -> dict[str, np.ndarray]:
    return forest(split, None)


def regressions(split: Split) -> dict[str, np.ndarray]:
    (mass, side), (X, new) = split.point_mass(), split.designs()
    distance, observed = side * (split.y - mass), side * (split.observed - mass)
    return {
        "tobit": crps(peers.tobit(X, distance, new, LEVELS), observed),
        "two-part": crps(peers.two_part(X, distance, new, LEVELS), observed),
        "loss": log_loss(peers.tuned_classifier(X, distance == 0, new), observed == 0),
    }


def discrete(split: Split) -> dict[str, np.ndarray]:
    return {"loss": -fit(split.X, split.y, "all").score_samples(split.new, split.observed)}


def negative_binomial(split: Split) -> dict[str, np.ndarray]:
    X, new = split.designs()
    return {"loss": -peers.negative_binomial(X, split.y, new, split.observed)}


def scores(method: Callable[[Split], dict], source: str, fresh: bool = False, *tags: str) -> dict:
    """Of every tested row."""
    key = "-".join([method.__name__, *source.split()[:2], *tags])
    parts = [
        cached(f"point_masses/{key}-{fold}", partial(method, split), fresh)
        for fold, split in enumerate(splits(source))
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def gain(ours: np.ndarray, theirs: np.ndarray) -> str:
    """The mean, with its paired standard error."""
    return f"{np.mean(theirs - ours):+.3f} ± {np.std(theirs - ours) / len(ours) ** 0.5:.3f}"


def zeros(given: argparse.Namespace) -> str:
    rows = []
    for name in filter(ZEROS.__contains__, given.tables):
        ours = scores(forest, ZEROS[name], given.fresh)
        smooth = scores(smoothed, ZEROS[name], given.fresh)
        usual = scores(regressions, ZEROS[name])
        others = (smooth["crps"], usual["tobit"], usual["two-part"])
        rows.append(
            [name, f"{ours['crps'].mean():.4g}"]
            + [f"{other.mean() / ours['crps'].mean():.3f}" for other in others]
            + [f"{ours['beyond'].max():.3f}", f"{smooth['beyond'].mean():.3f}"]
            + [f"{ours['loss'].mean():.3f}", gain(ours["loss"], usual["loss"])]
        )
    header = ["table", "CRPS", "smoothed ÷ ours", "Tobit ÷ ours", "two-part ÷ ours"]
    header += ["past the mass", "smoothed", "log loss of the mass", "gain on a classifier"]
    return markdown("Zeros and caps", header, rows)


def counts(given: argparse.Namespace) -> str:
    rows, gains = [], []
    for name in filter(COUNTS.__contains__, given.tables):
        ours = scores(discrete, COUNTS[name], given.fresh)["loss"]
        usual = scores(negative_binomial, COUNTS[name])["loss"]
        rows.append([name, f"{ours.mean():.3f}", f"{usual.mean():.3f}", gain(ours, usual)])
        gains.append(usual.mean() - ours.mean())
    rows.append(["mean", "", "", f"{np.mean(gains):+.3f}"])
    return markdown("Counts", ["table", "log loss", "negative binomial", "gain"], rows)


def hurdle(X: np.ndarray, log_odds: np.ndarray, draw: np.random.Generator) -> tuple:
    """A draw of y, and P(y = 0 | x)."""
    amount = np.exp(X[:, 0] + X[:, 3] + 0.5 * draw.standard_normal(len(X)))
    zero = special.expit(log_odds)
    return np.where(draw.random(len(X)) < zero, 0, amount), zero


def count(_: np.ndarray, log_mean: np.ndarray, draw: np.random.Generator) -> tuple:
    law = stats.nbinom(3, 3 / (3 + np.exp(log_mean)))
    return law.rvs(random_state=draw), law.pmf(0)


def bump(X: np.ndarray) -> np.ndarray:
    return 3 * (X[:, 0] - 0.5) ** 2 + 0.8 * (X[:, 1] > 0.5) - 0.5


DESIGNS = {
    "hurdle, linear": (hurdle, lambda X: 1 - 3 * X[:, 0] + X[:, 1]),
    "hurdle, curved": (hurdle, lambda X: np.sin(5 * X[:, 0]) + 3 * X[:, 1] * X[:, 2] - 1.5),
    "hurdle, a faint bump and a step": (hurdle, bump),
    "counts, a faint bump and a step": (count, lambda X: 0.5 + X[:, 2] + bump(X) / 2),
}
TRIAL_ROWS, N_TRIALS = 1000, 12


def trial(design: str, seed: int) -> dict[str, Any]:
    draw, (law, index) = np.random.default_rng(seed), DESIGNS[design]
    X, new = draw.random((TRIAL_ROWS, 5)), draw.random((100, 5))
    y, truth = law(X, index(X), draw)[0], law(new, index(new), draw)[1]
    start = time.process_time()
    laws = fit(X, y, "all" if law is count else "auto").predict_density(new)
    middle, band = time.process_time(), laws.confidence_band([0], of="pmf")
    scores = {"cost": (time.process_time() - middle) / (middle - start)}
    for name, limits in (("", band), ("plain ", laws.confidence_band([0], of="pmf", bias=False))):
        lower, upper = limits["lower"].to_numpy(), limits["upper"].to_numpy()
        scores[f"{name}coverage"] = np.mean((lower <= truth) & (truth <= upper))
        scores[f"{name}width"] = np.mean(upper - lower)
    return scores


def coverage(given: argparse.Namespace) -> str:
    rows = []
    for name in DESIGNS:
        trials = pd.DataFrame(
            cached(f"point_masses/{name}-{seed}", partial(trial, name, seed), given.fresh)
            for seed in range(N_TRIALS)
        ).astype(float)
        covered = f"{trials.coverage.mean():.3f} ± {trials.coverage.sem():.3f}"
        others = (
            f"{mean:.2f}" for mean in trials[["width", "plain coverage", "plain width"]].mean()
        )
        rows.append([name, covered, *others, f"{trials.cost.median():.1f}"])
    header = ["design", "coverage", "width", "with `bias=False`", "its width", "first band ÷ fit"]
    return markdown("95% intervals for P(y = 0 | x)", header, rows)


# The method and the tables on which each part is judged.
PARTS = {
    "no-masses-at-ends": (discrete, COUNTS),
    "no-wider-cells": (discrete, COUNTS),
    "no-smooth-odds": (forest, ZEROS),
    "no-unlogged-covariates": (forest, ZEROS),
}


def ablation(given: argparse.Namespace) -> str:
    rows = []
    for part, (method, tables) in PARTS.items():
        gains = {}
        for name in filter(tables.__contains__, given.tables):
            whole = scores(method, tables[name])["loss"]
            with ablated(part):
                lacking = scores(method, tables[name], given.fresh, part)["loss"]
            gains[name] = np.mean(lacking - whole)
        if not gains:
            continue
        ranked = sorted(gains, key=gains.__getitem__)
        ends = (f"{gains[name]:+.3f} ({name})" for name in (ranked[0], ranked[-1]))
        rows.append([part, f"{np.mean(list(gains.values())):+.3f}", *ends])
    return markdown("Nats lost without each part", ["ablation", "mean", "least", "most"], rows)


def lattices(given: argparse.Namespace) -> str:
    if given.folder is None:
        return "The study of lattices needs --folder."
    published, rows = foundation.published_scores(given.folder, 1000), []
    for name in foundation.LATTICES:
        compute = partial(foundation.score_table, given.folder / f"{name}.csv.gz", 1000, "all")
        log_likelihood, score, _ = cached(f"point_masses/lattices/{name}", compute, given.fresh)
        best_likelihood, best_score = foundation.best_published(published, name)
        gap, ratio = log_likelihood - best_likelihood, score / best_score
        rows.append([name, f"{gap:+.2f}", f"{score:.3f}", f"{ratio:.2f}"])
    header = ["table", "log likelihood less theirs", "CRPS", "÷ theirs"]
    return markdown("Beside the best foundation model", header, rows)


STUDIES = {study.__name__: study for study in (zeros, counts, coverage, ablation, lattices)}

if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("studies", nargs="*", help=f"some of {', '.join(STUDIES)}")
    parser.add_argument("--tables", nargs="+", choices=[*ZEROS, *COUNTS], default=[*ZEROS, *COUNTS])
    parser.add_argument("--folder", type=Path)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for study in given.studies or STUDIES:
        print(STUDIES[study](given), flush=True)
