"""Why each price moves or stays, in a merchant's words."""

from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.pricing.choices import Choice
from shelfwise.omnichannel.pricing.effects import Context, Effect, try_prices
from shelfwise.omnichannel.pricing.problem import Problem

DOUBTFUL = 0.01  # share by which the latest week's price may differ from today's without a warning
CENT = 0.005  # less money than this is not mentioned
PURPOSES = {
    "family_price": "to share one price with its family (family_price)",
    "pack_order": "to keep a larger pack no dearer a unit (pack_order)",
    "tier_order": "to keep a lower tier no dearer than a higher (tier_order)",
    "match_prices": "to give the channels one price (match_prices)",
}


@dataclass(frozen=True)
class Explanation:
    """One product's reasons, and what each of its changes gains."""

    reasons: np.ndarray  # (zone, channel) of text
    changes: list[tuple[Choice, float, str | None]]  # the gain less caution, and a rule that needs the change


def explain(problem: Problem, prices: FloatArray, context: Context | None = None) -> Explanation:
    """A change is compared with putting it alone back, and a kept price with the next one down and up."""
    product, context = problem.product, context or Context()
    full = context.no_more_changes or product.changes(prices) == problem.max_changes
    reasons, changes = np.full(prices.shape, "", dtype=object), []
    for c in range(prices.shape[1]):
        choices = [each for each in problem.choices if each.channel == c and product.free[each.zones[0], c]]
        if not choices:
            continue
        down, up = prices[:, c].copy(), prices[:, c].copy()
        for choice in choices:
            step = int(choice.ladder.searchsorted(prices[choice.zones[0], c]))
            down[choice.zones] = choice.ladder[max(step - 1, 0)]
            up[choice.zones] = choice.ladder[min(step + 1, len(choice.ladder) - 1)]
        back, *steps = (
            try_prices(problem, context, prices, c, each) for each in (product.kept[:, c], down, up)
        )
        for choice in choices:
            zones = choice.zones
            differ = len({product.today[zone, c] for zone in zones}) > 1
            ending = " Zones differ today, and now share one price." * differ
            if choice.thinned:
                ending += f" The range is wide, so {len(choice.ladder)} of its prices were tried."
            if not differ and prices[zones[0], c] == product.today[zones[0], c]:
                reasons[zones, c] = f"Kept: {_why_kept(problem, choice, steps, full)}.{ending}"
                continue
            rule = choice.forced_by or ("zoned_channels" if differ else back.breaks(zones))
            changes.append((choice, float(-(back.total - back.caution)[zones].sum()), rule))
            unmet = rule in context.unmet and bool(context.unmet[rule][zones, c].any())
            purpose = _purpose(choice, back, rule, unmet)
            for zone in zones:
                move = prices[zone, c] / product.today[zone, c] - 1
                moved = (
                    f"{'Raised' if move > 0 else 'Cut'} {abs(move):.1%}{purpose}: {_money(back, zone, zones)}"
                )
                reasons[zone, c] = f"{moved if move else 'Kept: the other zones move to this price'}.{ending}"
    for cell, why in product.holds.items():
        reasons[cell] = why
    doubtful = (product.latest > 0) & (np.abs(product.latest - product.today) > DOUBTFUL * product.today)
    for zone, c in np.argwhere(doubtful):
        reasons[zone, c] += (
            f" The latest week averaged {product.latest[zone, c]:.2f}, so check today's price."
        )
    return Explanation(reasons, changes)


def _purpose(choice: Choice, back: Effect, rule: str | None, unmet: bool) -> str:
    """What a change is for, unless it is for its own profit. `unmet` says that the rule is a link that stays broken."""
    line, channels, products = (
        -each[choice.zones].sum() for each in (back.on_line, back.on_channels, back.on_products)
    )
    if choice.forced_by:
        return f", because today's price breaks {rule}"
    if rule == "zoned_channels":
        return ", to give the channel one price"
    if line + channels + products <= 0:
        if rule is None:
            return ", so that the prices as a whole do best within the rules"
        if unmet:
            return f", so that {rule} is broken by no more than today"
        return f", {PURPOSES.get(rule, f'to meet {rule}')}"
    if line < 0:
        return ", for the sake of " + ("other products" if products > channels else "its other channels")
    return f", {PURPOSES[rule]}" if rule in PURPOSES and not unmet else ""


def _money(back: Effect, zone: int, zones: list[int]) -> str:
    parts = [f"{-back.on_line[zone] + 0.0:+,.2f} on this line"]
    for amount, where in (
        (back.on_channels[zone], "its other channels"),
        (back.on_products[zone], "other products"),
    ):
        if abs(amount) >= CENT:
            parts.append(f"{-amount:+,.2f} on {where}")
    text = f"profit changes by {', '.join(parts)}"
    if len(parts) > 1:
        text += f", {-back.total[zone]:+,.2f} in all"
    if len(zones) > 1:
        text += f". One price serves {len(zones)} zones, and makes {-back.total[zones].sum():+,.2f} over them"
    return text


def _why_kept(problem: Problem, choice: Choice, steps: list[Effect], full: bool) -> str:
    product, zones = problem.product, choice.zones
    if len(choice.ladder) == 1:
        if product.reach[zones, choice.channel].min() < 1:
            return "the evidence is thin, and the small step that it supports holds no other allowed price"
        return "the range seen holds no other price that the endings and rules allow"
    gains = [sum(step.total[zone] for zone in zones) for step in steps]
    gain, step = max(gains), steps[gains.index(max(gains))]
    if gain < CENT:
        return "no allowed change earns more"
    tempting = f"{step.prices[zones[0]]:.2f} would add {gain:,.2f}"
    if len(zones) > 1:
        tempting += f" over its {len(zones)} zones"
    caution = step.caution[zones].sum()
    at = zones, choice.channel
    wary = product.cut_caution[at].sum() > product.caution[at].sum()
    if gain <= caution and wary and step.prices[zones[0]] < product.kept[at].min():
        return f"{tempting} on this product, but others may lose those sales, and no category says which"
    if gain <= caution:
        return f"{tempting} by the forecast, but the evidence is too thin to rely on that"
    if gain <= caution + product.change_cost:
        return f"{tempting}, which does not pay for a change"
    if rule := step.breaks(zones) or ("max_changes" if full else None):
        return f"{tempting}, but would break {rule}"
    return f"{tempting}, but the prices as a whole do best within the rules without it"
