"""The chosen prices as rows for a merchant, each with its effect and its reason."""

import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.pricing.choices import Choice
from shelfwise.omnichannel.pricing.product import Product

DOUBTFUL = 0.01  # share by which the latest week's price may differ from today's without a warning


def price_lines(product: Product, choices: list[Choice], prices: FloatArray, matched: bool) -> pd.DataFrame:
    """The `lines` of ProductPrices."""
    demand, cells = product.demand, product.cells
    units, before = demand.units(prices), demand.units(product.today)
    profit, profit_before = (prices - product.cost) * units, (product.today - product.cost) * before
    reasons = {}
    for choice in choices:
        at = choice.zones, choice.channel
        gain = (profit - profit_before)[choice.zones].sum()
        for zone in choice.zones:
            cell = zone, choice.channel
            reason = _reason(choice, product.today[cell], prices[cell], gain, matched)
            if len(choice.zones) > 1 and product.today[at].min() < product.today[at].max():
                reason += " Zones differ today, and now share one price."
            if choice.thinned:
                reason += f" The range is wide, so {len(choice.ladder)} of its prices were tried."
            reasons[cell] = product.holds.get(cell, reason)
            if (latest := product.latest[cell]) and abs(latest / product.today[cell] - 1) > DOUBTFUL:
                reasons[cell] += f" The latest week averaged {latest:.2f}, so check today's price."
    return pd.DataFrame(
        {
            "zone_id": [demand.zones[zone] for zone in cells[0]],
            "channel": [demand.channels[channel] for channel in cells[1]],
            "current_price": product.today[cells],
            "price": prices[cells],
            "expected_units": units[cells],
            "expected_revenue": (prices * units)[cells],
            "expected_profit": profit[cells],
            "current_units": before[cells],
            "current_profit": profit_before[cells],
            "reason": [reasons[cell] for cell in zip(*cells, strict=True)],
        }
    )


def _reason(choice: Choice, today: float, price: float, gain: float, matched: bool) -> str:
    if price == today:
        if len(choice.ladder) == 1:
            return "Kept: the range seen holds no other price that the endings and rules allow."
        return "Kept: no allowed change earns more."
    move = f"{'Raised' if price > today else 'Cut'} {abs(price / today - 1):.1%}"
    if today not in choice.ladder and len(choice.zones) == 1:
        return f"{move}: today's price breaks the margin or competitor rule."
    if matched:
        return f"{move}: the best price that the channels can share."
    if gain > 0:
        where = "this zone" if len(choice.zones) == 1 else "its zones"
        return f"{move}: with the other changes, profit in {where} rises by {gain:,.2f} over all channels."
    return (
        f"{move}: it earns no more here, but lets the product's prices as a whole do best within the rules."
    )
