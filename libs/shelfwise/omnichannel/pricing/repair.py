"""Bring a category's prices within every rule, and give up the products that no prices suit."""

from shelfwise.omnichannel.pricing.ascent import Ascent
from shelfwise.omnichannel.pricing.links import FAMILY, ORDERS
from shelfwise.omnichannel.pricing.moves import Terms, allows, best_move
from shelfwise.omnichannel.pricing.problem import clash
from shelfwise.omnichannel.pricing.shelf import Shelf

PATIENCE = 8  # rounds, after which a family that is still disturbed by others returns to today's prices


def repair(ascent: Ascent, families: list[list[int]], pinned: set[int] | None = None) -> None:
    """Price again each of `families` that breaks a rule, until none does.

    A move shifts the others' units through sharing, so each round leaves more room under the rules on units.
    It ends, because a family that is `pinned` to today's prices or given up never moves again.
    """
    shelf, pinned = ascent.shelf, set() if pinned is None else pinned
    sharing, rounds = shelf.demand.sharing, 0
    while True:
        free = [family for family in families if family[0] not in pinned]
        broken = [family for family in free if not allows(shelf, family)]
        if not broken and not shelf.over():
            return
        margin = 0.0
        if sharing and rounds >= 2 * ascent.small:
            margin = min(max(ascent.drift * min(sharing / (1.001 - sharing), 4), 2e-6 * 3**rounds), 0.02)
        before, lost = shelf.thinning(), len(shelf.infeasible)
        for family in broken:
            if not allows(shelf, family) and not _mend(ascent, family, margin, rounds):
                if _may_keep(shelf, family):
                    pin(shelf, family, pinned)
                else:
                    _give_up_one(shelf, family)
        if len(shelf.infeasible) > lost:
            shelf.restate_totals()
        ascent.measure_drift(before)
        free = [family for family in families if family[0] not in pinned]
        if shelf.over() and (rounds >= PATIENCE or not ascent.fit_totals(free)):
            _retreat(shelf, families, pinned)
        rounds += 1


def pin(shelf: Shelf, family: list[int], pinned: set[int]) -> None:
    """Return a family to today's prices for good."""
    shelf.place(family, shelf.kept[family])
    pinned.add(family[0])


def give_up_unsolvable(shelf: Shelf, members: list[int]) -> None:
    """Give up each product whose own rules clash, whatever its links and the category's limits."""
    for m in members:
        problem = shelf.problems[m]

        def solvable(dropped: list[str], m: int = m) -> bool:
            attempts = (
                Terms(bounded=False, without=[*ORDERS, *dropped], thorough=each) for each in (False, True)
            )
            return any(best_move(shelf, [[m]], terms) for terms in attempts)

        if not problem.may_keep and not solvable([]):
            shelf.give_up(m, clash(problem.names, solvable, len(problem.product.holds)))
    shelf.restate_totals()


def _may_keep(shelf: Shelf, family: list[int]) -> bool:
    return all(shelf.problems[m].may_keep for m in family)


def _mend(ascent: Ascent, family: list[int], margin: float, rounds: int) -> bool:
    """Move a family to allowed prices. One that cannot keep today's may push its neighbours along."""
    shelf, may_keep = ascent.shelf, _may_keep(ascent.shelf, family)
    if rounds >= PATIENCE * (1 if may_keep else 3):
        return False
    attempts = [Terms(margin=margin)] if shelf.totals and not shelf.over() else []
    attempts.append(Terms(ascent.prices_on_totals(), bounded=False, margin=margin))
    if not may_keep:
        attempts.append(Terms(bounded=False, thorough=True))
    if any(ascent.take(best_move(shelf, [family], terms)) for terms in attempts):
        return True
    if may_keep:
        return False
    problems = [shelf.problems[m] for m in family]
    # The smallest moves disturb the neighbours least, so they are tried first.
    for its in ([each.reluctant() for each in problems], problems):
        if wish := best_move(shelf, [family], Terms(bounded=False, without=ORDERS), its):
            watched = ascent.families if ascent.small else [*ascent.in_the_way(wish), family]
            if ascent.lead(wish, watched):
                return True
    return False


def _give_up_one(shelf: Shelf, family: list[int]) -> None:
    """Give up the first member that must move, and name the rules that stop it."""
    m = next(m for m in family if not shelf.problems[m].may_keep)

    def solvable(dropped: list[str]) -> bool:
        block = [[m] if FAMILY in dropped else family]
        return best_move(shelf, block, Terms(bounded=False, without=dropped)) is not None

    names = [name for each in family for name in (*shelf.problems[each].names, *shelf.ranges(each))]
    shelf.give_up(m, clash(list(dict.fromkeys(names)), solvable, len(shelf.products[m].holds)))


def _retreat(shelf: Shelf, families: list[list[int]], pinned: set[int]) -> None:
    """Meet the totals by undoing changes, and then by giving up the products that must move."""

    def message(rules: list[str]) -> str:
        return (
            f"No prices were found that obey {' and '.join(dict.fromkeys(rules))}. Relax one of these rules."
        )

    def named() -> list[str]:
        return [f"the category's {shelf.totals[t].rule}" for t in shelf.over()]

    if unreachable := [shelf.totals[t] for t in shelf.over() if not shelf.totals[t].holds_today]:
        text = message([f"the category's {total.rule}" for total in shelf.totals])
        for m in unreachable[0].covers.nonzero()[0].tolist():
            shelf.give_up(m, text)
        shelf.restate_totals()
        return
    for family in families:
        if shelf.over() and _may_keep(shelf, family):
            pin(shelf, family, pinned)
    moved = [family for family in families if family[0] not in pinned]
    for family in sorted(
        moved, key=lambda its: -sum(shelf.products[m].changes(shelf.prices[m]) for m in its)
    ):
        if not (broken := named()):
            break
        for m in family:
            if not (problem := shelf.problems[m]).may_keep:
                own = [choice.forced_by for choice in problem.choices if choice.forced_by]
                own += [each.rule for each in problem.constraints if not each.holds_today(problem.product)]
                shelf.give_up(m, message([*(own or ["zoned_channels"]), *broken]))
        pin(shelf, family, pinned)
    shelf.restate_totals()
