"""Ending the last run's price tests, so that a random move does not become the price that the next run starts from.

A tested cell is priced as if today's price were the one planned before the test. Otherwise a held price would take
a random walk, and under `max_mean_price` no test's cut could ever be undone.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.omnichannel.category import CELL
from shelfwise.omnichannel.decide import Decision, by_cell, grids
from shelfwise.omnichannel.demand.doubt import Doubt
from shelfwise.omnichannel.pricing.rules import Rules

EARLIER = [*CELL, "price", "planned_price", "price_test"]


def before_tests(
    cells: pd.DataFrame, earlier: pd.DataFrame, rules: Mapping[str, Rules], staying: Collection[str] = ()
) -> pd.DataFrame:
    """The cells, with the planned price as `current_price` wherever a test of `earlier` is on the ticket.

    `earlier` has the columns EARLIER of the last published lines. The ticket's price becomes `tested_price`, except
    in a fixed channel or a product that is `staying`, where the test goes on.
    """
    last = cells[CELL].merge(earlier[EARLIER], on=CELL, how="left").set_index(cells.index)
    last, ticket = last[EARLIER[3:]].astype(float), cells["current_price"]
    stands = ((last["price"] - ticket).abs() < 0.005) & last["planned_price"].notna()
    fixed = [
        channel in rules[name].fixed_channels
        for name, channel in zip(cells["product_id"], cells["channel"], strict=True)
    ]
    ends = stands & ~np.array(fixed) & ~cells["product_id"].isin(list(staying))
    today = ticket.mask(ends, last["planned_price"])
    return cells.assign(
        current_price=today,
        latest_price=cells.get("latest_price", ticket).mask(ends, today),
        tested_price=ticket.where(ends),
        planned_price=last["planned_price"].where(stands),
        price_test=last["price_test"].where(stands),
    )


def tickets(cells: pd.DataFrame) -> pd.Series:
    """The prices that are charged today."""
    today = cells["current_price"]
    return cells["tested_price"].fillna(today) if "tested_price" in cells else today


def within_changes(
    cells: pd.DataFrame, rules: Mapping[str, Rules], limit: int | None
) -> tuple[pd.DataFrame, int | None, pd.DataFrame]:
    """Set aside a change for each price that returns. A family's prices stay if too few changes are left.

    Returns the cells, what remains of the limit, and the returns as forced `moves` of `CategoryPrices`.
    """
    moves = []
    if limit is not None and "tested_price" in cells:
        fixed = cells.reindex(columns=["fixed_price"])["fixed_price"].astype(float)
        rows = cells[(tickets(cells) != cells["current_price"]) & fixed.isna()]
        family = rows.get("family", rows["product_id"])
        for _, own in rows.groupby(family.where(family.notna(), rows["product_id"])):
            count = len(
                {
                    (name, channel, zone if channel in rules[name].zoned_channels else None)
                    for name, zone, channel in own[CELL].to_numpy()
                }
            )
            if count <= limit:
                moves.append((own["product_id"].min(), count, 0.0, True))
                limit -= count
            else:
                fixed[own.index] = own["tested_price"]
        cells = cells.assign(fixed_price=fixed)
    return cells, limit, pd.DataFrame(moves, columns=["product_id", "changes", "gain", "forced"])


def from_tickets(decision: Decision, cells: pd.DataFrame, doubt: Doubt) -> Decision:
    """A decision on the cells of `before_tests`, with today's figures and the gains measured from the tickets."""
    lines = decision.plan.lines
    if "tested_price" not in cells or lines.empty:
        return decision
    demand, cells = doubt.demand, cells.assign(ticket=tickets(cells))
    today = grids(cells, demand, "ticket")
    cells["units"] = by_cell(cells, demand, doubt.value(today))
    own = lines[CELL].merge(cells, on=CELL, how="left").set_index(lines.index)
    new = lines.reindex(columns=["planned_price", "price_test"]).astype(float)
    kept = own["tested_price"].isna() | own.reindex(columns=["fixed_price"])["fixed_price"].notna()
    goes_on = own["planned_price"].notna() & kept & (lines["price"] == own["ticket"])
    ended = own["tested_price"].notna() & ~goes_on & new["price_test"].isna()
    start = own["current_price"].map("Its price test has ended, so it starts again from {:.2f}. ".format)
    reasons = lines["reason"].mask(ended, start + lines["reason"])
    lines = lines.assign(
        current_price=own["ticket"],
        current_units=own["units"],
        current_profit=own["units"] * (own["ticket"] - own["unit_cost"]),
        reason=reasons.mask(goes_on, "It is still at the price of an earlier run's test. " + reasons),
        planned_price=new["planned_price"].mask(goes_on, own["planned_price"]),
        # Whether a price lacks a change to return with depends on how its coin fell, so it is then no test.
        price_test=new["price_test"].mask(goes_on & own["tested_price"].isna(), own["price_test"]),
    )
    already = doubt.gains(today, grids(cells, demand, "unit_cost"))
    gains = {name: gain - already[name] for name, gain in decision.gains.items()}
    return Decision(replace(decision.plan, lines=lines), gains)
