"""Python's errors and warnings, reworded for someone who called R."""

from __future__ import annotations

import re

# Whole phrases whose cure differs in R. They go first, as they contain words of the next table.
_PHRASES = [
    (r"as in densities\[:(\d+)\]", r"as in newdata[1:\1, ]"),
    (r"transform=None", "transform='none'"),
    (r"transform='auto' or None", "transform='auto' or 'none'"),
    (r"^(transform must be 'auto', 'log' or) None", r"\1 'none'"),
    (r"Drop it from X, or pass y=.*, which does that", "Drop it from the covariates"),
    (r"a dict by name", "a named list"),
    (r"(pair|one) \(low, high\)", r"\1 c(low, high)"),
    (r"a function of X", "a function of the data"),
    (r"\(null or NaN\)", "(NA or NaN)"),
    (r"with NaN to mark", "with NA to mark"),
    (r"±inf", "-Inf or Inf"),
    (r"a categorical type", "a factor"),
    (r"n_samples=(\d+)", r"\1"),
    (r"^y \(column ('.*?')\)", r"The response \1"),
    (r"^(grid|points) has", "y has"),
    (r"^levels (has|must)", r"p \1"),
    (r"needs levels (.*) as its grid", r"needs p \1"),
    (r"^of='quantile' needs", "The error of a quantile needs"),
    (
        r"(Select the others|leave it out) with KernelDensityRatio\(columns=...\)",
        r"\1 in the formula",
    ),
    (r"^\[Errno \d+\] ", ""),
    (r"has shape \((\d+),\)", r"has length \1"),
    (r"pass shape \(g,\) or", "pass a vector, or shape"),
    (r"\['(.*?)'\]", r"'\1'"),
    (r", not [\[(]([-\d.e+]+(, [-\d.e+]+)+)[\])]", r", not c(\1)"),
]
_WORDS = {
    "None": "NULL",
    "True": "TRUE",
    "False": "FALSE",
    "X": "the data",
    "sample_weight": "weights",
    "random_state": "seed",
    "QuadraticBoundary": "quadratic_boundary",
    "KernelDensityRatio": "kernel_density_ratio",
    "DensityForest": "density_forest",
}
# Quoted text is the user's own, so it is matched first and left alone.
_WORD_OR_QUOTE = re.compile(r"(?<!\w)'[^']*'|\"[^\"]*\"|\w+")


def in_r_words(message: str) -> str:
    for pattern, replacement in _PHRASES:
        message = re.sub(pattern, replacement, message)
    message = _WORD_OR_QUOTE.sub(lambda match: _WORDS.get(match[0], match[0]), message)
    return re.sub(r"^the data", "The data", message)
