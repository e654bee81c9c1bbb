"""Find a category's prices: exactly where that is within reach, and else by ascent."""

from shelfwise.errors import ShelfwiseError
from shelfwise.omnichannel.pricing.alone import solve_alone
from shelfwise.omnichannel.pricing.ascent import Ascent
from shelfwise.omnichannel.pricing.blocks import block_size
from shelfwise.omnichannel.pricing.moves import Terms, best_move
from shelfwise.omnichannel.pricing.repair import give_up_unsolvable, repair
from shelfwise.omnichannel.pricing.shelf import Shelf

WHOLE_SIZE = 400_000  # numbers in the tables, up to which a category is solved as one block
WHOLE_ZONES = 6  # with more, the knapsacks of several products take too long to prove

Gaps = dict[int, float | None]


def stands_alone(shelf: Shelf, m: int) -> bool:
    """Whether a product's prices and the others' have no bearing on each other."""
    linked = shelf.orders.places[m] or len(shelf.family_of[m]) > 1
    return not (shelf.demand.sharing or linked or any(total.covers[m] for total in shelf.totals))


def set_prices(shelf: Shelf) -> tuple[Ascent, Gaps]:
    """Leave the best prices found on the shelf. Returns the search's state, and the gaps that are proven."""
    gaps: Gaps = {}
    alone = [stands_alone(shelf, m) for m in range(len(shelf.problems))]
    for m, problem in enumerate(shelf.problems):
        if alone[m] or not all(len(choice.ladder) for choice in problem.choices):
            try:
                shelf.problems[m], best = solve_alone(problem)
            except ShelfwiseError as error:
                shelf.give_up(m, str(error))
                continue
            shelf.place([m], best.prices[None])
            gaps[m] = max(best.bound - best.objective, 0) / (max(abs(best.bound), abs(best.objective)) or 1.0)
    shelf.restate_totals()
    ascent = Ascent(shelf, [family for family in shelf.families if not alone[family[0]]])
    if ascent.families:
        gap = _solve_linked(ascent)
        if _match_if_cheap(ascent) and (gap := _solve_whole(ascent)) is None:
            repair(ascent, ascent.families)
        gaps |= {m: gap for family in ascent.families for m in family}
    return ascent, gaps


def _solve_linked(ascent: Ascent) -> float | None:
    shelf = ascent.shelf
    members = [m for family in ascent.families for m in family]

    def standing() -> tuple[int, float]:
        return -sum(sum(shelf.out_of_order(m).values()) for m in members), shelf.objective()

    today = standing()
    if (gap := _solve_whole(ascent)) is not None:
        return gap
    lost = len(shelf.infeasible)
    give_up_unsolvable(shelf, members)
    for _ in range(2):  # giving up a product frees the others, so they are priced once more
        if len(shelf.infeasible) > lost and (gap := _solve_whole(ascent)) is not None:
            return gap
        lost = len(shelf.infeasible)
        ascent.climb()
        repair(ascent, ascent.families)
        if len(shelf.infeasible) == lost or not (ascent.small or shelf.totals):
            break
    may_keep = all(shelf.problems[m].may_keep for m in members) and all(t.holds_today for t in shelf.totals)
    if may_keep and standing() < today:
        shelf.place(members, shelf.kept[members])
    ascent.polish()
    return None


def _solve_whole(ascent: Ascent) -> float | None:
    """Solve all the families as one block if they are few, and return the gap. None if that proves nothing."""
    shelf, families = ascent.shelf, ascent.families
    if len(families) > 1 or len(families[0]) > 1:
        if not ascent.small or shelf.kept.shape[1] > WHOLE_ZONES:
            return None
        if (
            block_size([shelf.ladders(each, [shelf.problems[m] for m in each]) for each in families])
            > WHOLE_SIZE
        ):
            return None
    move = ascent.take(best_move(shelf, families, Terms(thorough=True)))
    while move and move.restored:  # the reward for restoring links had widened the gap
        move = ascent.take(best_move(shelf, families, Terms(thorough=True)))
    if move is None or move.shortfall is None:
        return None
    return move.shortfall / (abs(shelf.objective()) + move.shortfall or 1.0)


def _match_if_cheap(ascent: Ascent) -> bool:
    """Impose matching on each family where it costs little. Returns whether any took it."""
    shelf, matched = ascent.shelf, False
    for family in ascent.families:
        problems = [shelf.problems[m] for m in family]
        priced = [n for n, m in enumerate(family) if m not in shelf.infeasible]
        wanted = [n for n in priced if problems[n].rules.match_prices == "if_cheap"]
        affordable = 0.0
        for n in wanted:
            profit = (
                shelf.products[family[n]].margins(shelf.prices[family[n]]) * shelf.alone[family[n]]
            ).sum()
            affordable += problems[n].rules.match_threshold * abs(profit)
            problems[n] = problems[n].with_matching()
        move = best_move(shelf, [family], Terms(), problems) if wanted else None
        if move and -move.gain <= affordable:
            ascent.take(move)
            for m, problem in zip(family, problems, strict=True):
                shelf.problems[m] = problem
            matched = True
    return matched
