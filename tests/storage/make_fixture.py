"""Writes the version-1 model file that every later release must still open.

Run `python tests/storage/make_fixture.py` only while version 1 is unreleased. After that, a new
format gets a new fixture beside this one.
"""

import json
from pathlib import Path

import numpy as np
import polars as pl

from pygrfdens import DensityForest

MODEL = Path(__file__).with_name("version_1.grfdens")
RECORD = MODEL.with_suffix(".json")
MAX_BYTES = 150_000
ROWS = {"size": [0.2, 0.8, None], "region": ["north", "süd", "east"]}
GRID = [0.5, 1.0, 2.0, 4.0, 8.0, 50.0]


def fit(seed: int) -> DensityForest:
    rng = np.random.default_rng(seed)
    size, region = rng.random(100), rng.choice(["north", "süd", "east"], 100)
    noise = (0.2 + 0.3 * size) * rng.standard_normal(100)
    price = np.exp((size > 0.5) + 0.5 * (region == "north") + noise)
    frame = pl.DataFrame(
        {"size": size, "region": region, "price": price, "firm": np.arange(100) % 4}
    )
    model = DensityForest(
        n_basis=4,
        n_estimators=30,
        min_samples_leaf=5,
        penalty=0.01,
        transform="log",
        center=True,
        random_state=seed,
    )
    return model.fit(frame, "price", clusters="firm")


def main() -> None:
    # How long boosting runs decides the size. Some boosted trees are wanted, but not many.
    for seed in range(50):
        model = fit(seed)
        model.save(MODEL)
        if (
            MODEL.stat().st_size < MAX_BYTES
            and model._state.model.response_maps[0].centre.learners[0].n_steps
        ):
            break
    else:
        raise SystemExit(f"No seed gave a file under {MAX_BYTES} bytes with boosted trees.")
    record = {"rows": ROWS, "grid": GRID, "pdf": model.predict_density(ROWS).pdf(GRID).tolist()}
    RECORD.write_text(json.dumps(record, indent=1) + "\n")
    print(f"Wrote {MODEL.name}: {MODEL.stat().st_size:,} bytes.")


if __name__ == "__main__":
    main()
