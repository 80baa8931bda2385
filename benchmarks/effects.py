"""Effects beside least squares, cross-fitted AIPW and Firpo's weighting, with default settings.

    python benchmarks/effects.py [confounded] [randomised] [experiments] [classics] [--fits N]

Each fit is cached in benchmarks/.cache, so a stopped run goes on where it was.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial

import effect_peers as peers
import numpy as np
import pandas as pd
from effect_designs import (
    CONFOUNDED,
    CPS,
    DECILES,
    EXPERIMENTS,
    NSW,
    RANDOMISED,
    SET_ASIDE,
    TABLES,
    Design,
)
from reporting import cached, command_line, markdown

from pygrfdens import DensityForest, DensityWarning, Effects

QUESTIONS = {
    "treated": ("treated", {}),
    "among": ("treated", {"among": "treated"}),
    "placebo": ("placebo", {}),
    "dose": ("dose", {}),
}
# A sample of 10,000 rows costs as much as about so many small ones.
_LARGE = 15
_BOOTSTRAPS = 100


def fitted(frame: pd.DataFrame, seed: int = 0) -> DensityForest:
    clusters = "cluster" if "cluster" in frame else None
    return DensityForest(random_state=seed, n_jobs=1).fit(frame, "y", clusters=clusters)


def numbers(*results: Effects) -> np.ndarray:
    """Rows of estimates, errors, lower limits and upper limits."""
    columns = ("estimate", "std_error", "lower", "upper")
    return np.hstack([result.to_polars().select(columns).to_numpy().T for result in results])


def one_fit(design: Design, seed: int) -> dict:
    frame, found = design.sample(seed), {}
    model = fitted(frame, seed)
    for name in ("treated", "placebo") if design.is_randomised else QUESTIONS:
        covariate, given = QUESTIONS[name]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DensityWarning)
            mean = model.effect(covariate, **given)
            deciles = model.effect(covariate, "quantile", **given)
        found[name] = {
            "ours": numbers(mean, deciles),
            "warned": any("overlap" in str(own.message) for own in caught),
            "tests": [mean.test(), *map(deciles.test, ("zero", "constant", "positive"))],
        }
        if design.is_randomised:
            found[name]["peer"] = peers.least_squares(frame, covariate)
        elif name in ("treated", "placebo"):
            found[name]["peer"] = peers.aipw(frame, covariate)
            found[name]["Firpo"] = peers.firpo(frame, covariate)
    return found


class Runs:
    """One question's answers over the fits of one design; `errors` is (fits, 1 + deciles)."""

    def __init__(self, fits: list[dict], truths: dict, name: str) -> None:
        self.name, self.fits, self.truth = name, [fit[name] for fit in fits], np.array(truths[name])
        self.estimate, self.std_error, lower, upper = self.get("ours").transpose(1, 0, 2)
        self.errors, self.width = self.estimate - self.truth, upper - lower
        self.covers = (lower <= self.truth) & (self.truth <= upper)

    def get(self, key: str) -> np.ndarray:
        return np.array([fit[key] for fit in self.fits])


def rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=0))


def simulated(designs: dict[str, Design], count: int, fresh: bool) -> dict[str, list[Runs]]:
    """Seed by seed, so that a stopped run has as many fits of each design."""
    fits: dict[str, list[dict]] = {name: [] for name in designs}
    for seed in range(count):
        for name, design in designs.items():
            if design.n_rows < 5000 or seed % _LARGE == _LARGE - 1:
                key = f"effects/{name}/{seed}"
                fits[name].append(cached(key, partial(one_fit, design, seed), fresh))
    truths = {name: cached(f"effects/{name}/truth", designs[name].truths) for name in designs}
    return {
        name: [Runs(own, truths[name], question) for question in own[0]]
        for name, own in fits.items()
        if own
    }


def honesty(runs: list[Runs], columns: slice) -> list[str]:
    """Bias in standard errors, errors over the true spread, and coverage."""
    scaled = np.vstack([(own.errors / rms(own.std_error))[:, columns] for own in runs])
    centred = [(own.errors.std(axis=0, ddof=1) / rms(own.std_error))[columns] for own in runs]
    covers = np.mean(np.vstack([own.covers[:, columns] for own in runs]))
    return [f"{scaled.mean():.2f}", f"{1 / rms(np.ravel(centred)):.2f}", f"{covers:.3f}"]


def widths(runs: list[Runs]) -> list[str]:
    """Over AIPW's for the mean. For deciles, over 3.92 times the true error of Firpo's."""
    ratios = [
        (
            own.width[:, 0].mean() / (3.92 * own.get("peer")[:, 1].mean()),
            np.mean(own.width[:, 1:].mean(axis=0) / (3.92 * rms(own.get("Firpo") - own.truth[1:]))),
            np.mean(np.abs(own.get("peer")[:, 0] - own.truth[0]) < 1.96 * own.get("peer")[:, 1]),
        )
        for own in runs
        if "peer" in own.fits[0]
    ]
    return [f"{value:.2f}" for value in np.mean(ratios, axis=0)] if ratios else ["–"] * 3


def starred(name: str) -> str:
    return name + " *" * (name in SET_ASIDE)


def sizes(runs: list[Runs]) -> str:
    tests = np.vstack([own.get("tests") for own in runs if own.name == "placebo"])
    warned = np.mean(np.concatenate([own.get("warned") for own in runs]))
    rates = ", ".join(f"{rate:.3f}" for rate in np.mean(tests < 0.05, axis=0))
    return (
        f"Over {len(tests)} true nulls, tests at 5% reject {rates}: a zero mean, and deciles that "
        f"are zero, constant and positive. {warned:.1%} of the effects drew a warning of overlap."
    )


def confounded(count: int, fresh: bool) -> str:
    found = simulated(CONFOUNDED, count, fresh)
    every = [own for runs in found.values() for own in runs]
    sets = {starred(name): runs for name, runs in found.items()}
    sets |= {name: [own for own in every if own.name == name] for name in QUESTIONS}
    lines = [
        [name, *honesty(runs, slice(1)), *honesty(runs, slice(1, None)), *widths(runs)]
        for name, runs in (sets | {"all": every}).items()
    ]
    measures = ["bias", "error ÷ spread", "covers"]
    header = ["", *(f"{of}: {own}" for of in ("mean", "deciles") for own in measures)]
    header += ["width ÷ AIPW", "width ÷ Firpo", "AIPW covers"]
    return markdown(f"Confounded designs, {count} fits each", header, lines, sizes(every))


def randomised(count: int, fresh: bool) -> str:
    found, lines = simulated(RANDOMISED, count, fresh), []
    for name, runs in found.items():
        (estimate, error), truth = np.vstack([own.get("peer") for own in runs]).T, runs[0].truth[0]
        ours, our_error, missed = (
            np.concatenate([getattr(own, part)[:, 0] for own in runs])
            for part in ("estimate", "std_error", "errors")
        )
        size = len(runs[0].fits)
        figures = [
            np.median(np.abs(ours - estimate) / error),
            ours[:size].mean() / estimate[:size].mean(),
            our_error.mean() / error.mean(),
            rms(missed) / rms(estimate - np.repeat([truth, 0], size)),
            *(np.mean([own.covers[:, part] for own in runs]) for part in (0, slice(1, None))),
        ]
        lines.append([starred(name), str(size), *(f"{value:.2f}" for value in figures)])
    header = ["", "fits", "distance", "estimate ÷ OLS", "std_error ÷ OLS", "true error ÷ OLS"]
    header += ["mean covers", "deciles cover"]
    note = sizes([own for runs in found.values() for own in runs])
    return markdown("Simulated experiments", header, lines, note)


def experiment(name: str) -> list[float]:
    frame = EXPERIMENTS[name].load()
    ours = numbers(fitted(frame).effect("treated"))[:2, 0]
    return [len(frame), *ours, *peers.least_squares(frame, "treated")]


def with_error(estimate: float, error: float) -> str:
    digits = max(1 - int(np.floor(np.log10(error))), 0)
    return f"{estimate:,.{digits}f} ({error:,.{digits}f})"


def experiments(_: int, fresh: bool) -> str:
    lines = []
    for name, source in EXPERIMENTS.items():
        rows, *found = cached(f"effects/real/{name}", partial(experiment, name), fresh)
        ours, our_error, theirs, error = found
        label = name + ", clustered" * bool(source.clusters)
        ratios = f"{(ours - theirs) / error * np.sign(theirs):+.2f}", f"{our_error / error:.2f}"
        lines.append([label, f"{rows:,}", with_error(*found[:2]), with_error(*found[2:]), *ratios])
    header = ["", "rows", "effect", "least squares", "distance", "std_error ÷ OLS"]
    return markdown("Real experiments", header, lines)


def timed(compute: Callable) -> tuple:
    start = time.process_time()
    return compute(), time.process_time() - start


def classic(frame: pd.DataFrame, among: str | None) -> dict:
    fitted(NSW.load()).effect("treated")  # loads compiled code
    model, fit_seconds = timed(partial(fitted, frame))
    deciles, seconds = timed(partial(model.effect, "treated", "quantile", among=among))
    weighting = partial(peers.firpo, treatment="treated", on_treated=bool(among))
    draws = [
        weighting(frame.sample(frac=1, replace=True, random_state=s)) for s in range(_BOOTSTRAPS)
    ]
    aipw = peers.aipw(frame, "treated", "ATTE" if among else "ATE", forests=True)
    return {
        "ours": numbers(model.effect("treated", among=among), deciles)[:2].T,
        "peers": [aipw, *zip(weighting(frame), np.std(draws, axis=0), strict=True)],
        "seconds": [fit_seconds, seconds],
    }


def classics(_: int, fresh: bool) -> str:
    trial = NSW.load()
    survey = pd.concat([trial[trial["treated"]], CPS.load()], ignore_index=True)
    savings = cached("effects/real/401k", lambda: classic(TABLES["401(k)"].load(), None), fresh)
    training = cached("effects/real/CPS", lambda: classic(survey, "treated"), fresh)
    arms = [trial["y"][trial["treated"] == arm].to_numpy() for arm in (True, False)]
    on, off = (np.append(y.mean(), np.quantile(y, DECILES)) for y in arms)
    columns = [study[side] for study in (savings, training) for side in ("ours", "peers")]
    lines = [
        [
            label,
            *(with_error(*own[at]) if own[at][1] else f"{own[at][0]:,.0f}" for own in columns),
            f"{on[at] - off[at]:,.0f}",
        ]
        for at, label in enumerate(["mean", *map(str, DECILES)])
    ]
    header = ["", "401(k)", "peers", "NSW and CPS", "peers", "NSW experiment"]
    note = "On the 401(k) table the fit takes {:.1f} CPU s, and the deciles {:.1f}."
    return markdown("Classic studies", header, lines, note.format(*savings["seconds"]))


def main() -> None:
    parts = {own.__name__: own for own in (confounded, randomised, experiments, classics)}
    parser = command_line(__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--fits", type=int, default=30, help="for each simulated design")
    asked = parser.parse_args()
    for name in asked.parts:
        print(parts[name](asked.fits, asked.fresh), flush=True)


if __name__ == "__main__":
    main()
