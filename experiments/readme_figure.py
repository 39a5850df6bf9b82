"""Draw the README's figure, which is the fit of `mfgp demo`: python -m experiments.readme_figure"""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import mfgp
from mfgp.queueing import _mm1

PATH = Path(__file__).resolve().parents[1] / "docs" / "figures" / "queue.png"


def main() -> None:
    runs = _mm1.thesis_runs()
    customers = pd.Series([f"{_mm1.DESIGN[level].customers:,}" for level in runs["level"]], name="customers")
    rate, wait = pd.DataFrame(runs["X"], columns=["service rate"]), pd.Series(runs["y"], name="mean wait")
    model = mfgp.Kriging(levels=list(customers.unique())).fit(rate, wait, customers)

    figure = Figure(figsize=(7, 3.2), layout="constrained")
    (ax,) = mfgp.plot.slices(model, ax=figure.add_subplot())
    ax.plot(_mm1.grid(), _mm1.exact_wait(_mm1.grid()), "k:", linewidth=1.3, label="exact M/M/1 wait")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize="small")
    figure.savefig(PATH, dpi=110)


if __name__ == "__main__":
    main()
