"""The time and the error of `explain` on real tables, beside the fit and the shap library.

Each table is fitted on 2,000 rows, and 100 others are explained. Errors are those of the first few,
against explanations with a background of 400 rows. One row is also compared with Shapley's formula
over all coalitions, by shap's exact explainer on the same background.
"""

import time
import warnings

import numpy as np
import shap
from reporting import cached, command_line, markdown
from tables import covariates_and_response, load_table

from pygrfdens import DensityForest, DensityWarning

N_FITTED, N_EXPLAINED, N_JUDGED, N_REFERENCE = 2000, 100, 6, 400
# The columns to drop, which leaves at most 10. The background was designed on the first three.
TABLES = {
    "ames": ["Garage.Type", "Fireplace.Qu"],
    "diamonds": [],
    "scores": ["wage", "tuition", "urban"],
    "credit": ["Assets", "Debt"],
    "assets": [],
}


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def contributions(explanation, n_rows):
    return explanation.to_polars()["contribution"].to_numpy().reshape(n_rows, -1)


def relative_error(found, truth):
    return float(np.sqrt(np.mean((found - truth) ** 2) / np.mean(truth**2)))


def by_shap(model, train, row, background):
    """shap mixes row numbers, which stand for cells of any type."""
    table = train[background["row"]].vstack(row)
    weights = background["weight"].to_numpy()
    copies = np.rint(weights / weights.min()).astype(int)

    def predict(sources):
        cells = zip(table.columns, sources.astype(int).T, strict=True)
        mixed = {name: table[name].gather(rows) for name, rows in cells}
        return model.predict_density(mixed).quantile(0.9)[:, 0]

    numbers = np.repeat(np.arange(len(table), dtype=float)[:, None], table.width, axis=1)
    masker = shap.maskers.Independent(np.repeat(numbers[:-1], copies, axis=0))
    return shap.explainers.Exact(predict, masker)(numbers[-1:], silent=True).values


def measure(name):
    X, y = covariates_and_response(load_table(name))
    order = np.random.default_rng(0).permutation(len(y))
    X, y = X.drop(TABLES[name])[order], y[order]
    train, new = X[:N_FITTED], X[N_FITTED:][:N_EXPLAINED]
    model = DensityForest(random_state=0, n_jobs=1)
    model.fit(train[:300], y[:300]).explain(new[:1], n_background=1)  # loads the compiled code
    fit_time = timed(lambda: model.fit(train, y[:N_FITTED]))[1]
    mean_time = timed(lambda: model.explain(new))[1]
    many, many_time = timed(lambda: model.explain(new, "quantile", 0.9))
    reference = model.explain(new[:N_JUDGED], "quantile", 0.9, n_background=N_REFERENCE)
    few = model.explain(new[:N_JUDGED], "quantile", 0.9)
    truth, found = contributions(reference, N_JUDGED), contributions(many, N_EXPLAINED)
    exact = by_shap(model, train, new[:1], many.background())
    return {
        "covariates": X.width,
        "seconds": [fit_time, mean_time, many_time],
        "errors": [
            relative_error(found[:1], exact),
            relative_error(found[:N_JUDGED], truth),
            relative_error(contributions(few, N_JUDGED), truth),
        ],
    }


def main():
    parser = command_line(__doc__)
    parser.add_argument("--tables", nargs="+", default=list(TABLES), choices=TABLES)
    options = parser.parse_args()
    warnings.simplefilter("ignore", DensityWarning)
    lines = []
    for name in options.tables:
        found = cached(f"explanations/{name}", lambda name=name: measure(name), options.fresh)
        seconds, errors = map("{:.1f}".format, found["seconds"]), found["errors"]
        lines.append([name, str(found["covariates"]), *seconds, *map("{:.1%}".format, errors)])
    header = ["table", "covariates", "fit", "mean", "0.9 quantile"]
    header += ["error from orders", "error, 100 rows", f"error, {N_JUDGED} rows"]
    print(markdown("CPU seconds, and relative errors for the 0.9 quantile", header, lines))


if __name__ == "__main__":
    main()
