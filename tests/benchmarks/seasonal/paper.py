"""Tables 5.3 to 5.5 of Bitran and Wadhwa (1996), recomputed from the stated parameters beside the printed values."""

import json

import numpy as np

from tests.libs.seasonal.paper_cases import GUESSES, paper_loss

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
            figures.setdefault(table, {})[name] = {"recomputed": np.round(ours, 2).tolist(), "printed": printed}
            differences.setdefault(name, []).extend(np.abs(np.subtract(ours, printed)))
    figures["largest_difference"] = {name: round(max(gaps), 2) for name, gaps in differences.items()}
    return figures


if __name__ == "__main__":
    print(json.dumps(measure()))
