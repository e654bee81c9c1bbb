"""Tables 5.3 to 5.5 of Bitran and Wadhwa (1996), recomputed from the stated parameters beside the printed values."""

import json
from dataclasses import replace

import numpy as np
from scipy import special, stats

from shelfwise.seasonal import paper
from shelfwise.seasonal.reservation import WeibullLocation
from tests.libs.seasonal.paper_cases import (
    GUESSES,
    PRIOR_WIDTH,
    SEASON,
    TRUTH,
    default_loss,
    loss,
    paper_loss,
)

# Each table's columns as (first guess of the location, stock, S_0), then its printed rows.
TABLES = {
    "5.3": (
        [(guess, stock, 0.5) for guess in (0, -60) for stock in (25, 50, 75, 100)],
        {
            "no_learning": [19.9, 20.2, 19.3, 18.8, 6.5, 6.8, 7.0, 7.3],
            "learning": [1.9, 2.4, 2.3, 2.7, 4.5, 1.5, 2.0, 1.5],
            "heuristic": [2.9, 2.3, 2.1, 2.1, 3.6, 3.2, 3.2, 3.1],
        },
    ),
    "5.4": (
        [(guess, 50, 0.5) for guess in GUESSES],
        {
            "no_learning": [52.5, 20.2, 4.9, 22.0, 6.8, 2.2],
            "learning": [4.6, 2.4, 1.1, 10.3, 1.1, 0.8],
            "heuristic": [4.5, 2.3, 1.3, 20.7, 3.2, 0.9],
        },
    ),
    "5.5": (
        [(guess, 50, uncertainty) for guess in (0, -60) for uncertainty in (0.01, 0.3, 0.5, 1, 2)],
        {
            "no_learning": [20.2] * 5 + [6.8] * 5,
            "learning": [12.5, 1.9, 2.4, 2.4, 2.9, 6.8, 2.2, 1.5, 1.1, 1.0],
            "heuristic": [13.9, 2.6, 2.3, 2.3, 2.2, 5.2, 3.4, 3.2, 3.4, 4.5],
        },
    ),
}


def show(label: str, cells: list[str]) -> None:
    print(f"{label:<12}" + "".join(f"{cell:>13}" for cell in cells))


def no_learning_at_the_stated_mean() -> list[float]:
    """Table 5.4's first row if the mean is $100, as the text says. Its beta of 0.007 gives $96.60."""
    season = replace(SEASON, family=WeibullLocation(2, special.gamma(1.5) / (100 - TRUTH)))
    best, *others = (
        paper.evaluate(paper.no_learning(season, 50, g), TRUTH).revenue for g in (TRUTH, *GUESSES)
    )
    return [100 * (1 - revenue / best) for revenue in others]


def heuristic_with_a_poisson_last_period() -> list[float]:
    """Table 5.4's last row if the last price, with nothing left to plan, allows for Poisson demand."""
    grid = np.arange(-200, 150, 2.5)
    means = SEASON.demand(3, SEASON.prices, grid[:, None])
    last = SEASON.prices * stats.poisson.sf(np.arange(50)[:, None, None], means).cumsum(axis=0)

    def run(guess: float) -> float:
        plain = paper.expected_value(SEASON, 50, paper.Belief(guess, 0.5))

        def worth(period, left, parameter):
            if period < 3:
                return plain.worth(period, left, parameter)
            return last[left - 1, np.digitize(parameter, (grid[1:] + grid[:-1]) / 2)]

        return loss(paper.evaluate(replace(plain, worth=worth), TRUTH).revenue)

    return [run(guess) for guess in GUESSES]


def six_cases(title: str, rows: dict[str, list[float]]) -> dict:
    print(f"\n{title}")
    show("guess", [*map(str, GUESSES), "mean"])
    for name, losses in rows.items():
        show(name, [f"{each:.1f}" for each in (*losses, np.mean(losses))])
    return {
        name: {"losses": np.round(x, 2).tolist(), "mean": round(np.mean(x), 2)} for name, x in rows.items()
    }


def measure() -> dict:
    figures: dict = {}
    differences: dict[str, list[float]] = {}
    for table, (cases, rows) in TABLES.items():
        print(f"\nTable {table}: % of revenue lost against perfect information, recomputed (printed)")
        for label, values in zip(("guess", "stock", "S_0"), zip(*cases, strict=True), strict=True):
            show(label, [str(value) for value in values])
        for name, printed in rows.items():
            ours = [paper_loss(name, *case) for case in cases]
            show(name, [f"{mine:.1f} ({theirs:.1f})" for mine, theirs in zip(ours, printed, strict=True)])
            figures.setdefault(table, {})[name] = {
                "recomputed": np.round(ours, 2).tolist(),
                "printed": printed,
            }
            differences.setdefault(name, []).extend(np.abs(np.subtract(ours, printed)))
    figures["largest_difference"] = {name: round(max(gaps), 2) for name, gaps in differences.items()}
    figures["other_readings"] = six_cases(
        "Table 5.4 read otherwise: no learning at a mean of $100, the heuristic with a Poisson last period",
        {
            "no_learning": no_learning_at_the_stated_mean(),
            "heuristic": heuristic_with_a_poisson_last_period(),
        },
    )
    figures["default_policy"] = six_cases(
        f"Table 5.4's cases: the default policy, with a prior deviation of ${PRIOR_WIDTH:.0f}, and the paper's",
        {
            "default": [default_loss(guess, paths=1024) for guess in GUESSES],
            "learning": [paper_loss("learning", guess, 50, 0.5) for guess in GUESSES],
        },
    )
    return figures


if __name__ == "__main__":
    print(json.dumps(measure()))
