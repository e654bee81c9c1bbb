"""What a contract declares about plausibility. `inputs/screening` carries it out."""

from collections.abc import Mapping
from dataclasses import dataclass, field

USUAL = "_usual"  # in a replacement, the median of the value's peers


@dataclass(frozen=True)
class Peers:
    """The positive values that a value is judged against, and how far from them it may lie.

    A value is too high if it is over `above` times their median, and also over `gap` times their high end (about
    the third highest). So a level that recurs, such as a deep markdown, passes. At `extreme` times the median
    it fails even if it recurs. Too low is the mirror image.
    """

    by: tuple[str, ...]  # the columns that peers share, which have the same names in both tables
    what: str  # as in "the product's usual price"
    source: str = ""  # "table.column"; by default the value's own column, and then it needs two other values
    above: float | None = None
    below: float | None = None
    gap: float = 1.0
    extreme: float | None = None
    slack: float = 0  # a value within this much of the high end passes, as small counts vary by large ratios
    summed: bool = False  # judge against the approximate sum of a `source`'s values, and not their median


def usual_price(by: tuple[str, ...], whose: str) -> Peers:
    """One product's prices over time, among which a cut of 80% is still plausible."""
    return Peers(by, f"{whose} usual price", above=5, below=8, gap=3, extreme=50)


def usual_quantity(by: tuple[str, ...], what: str, source: str = "") -> Peers:
    return Peers(by, what, source, above=10, gap=5, extreme=2000, slack=10)


def similar(by: tuple[str, ...], what: str) -> Peers:
    """The values of other products or stores, which rightly differ a lot."""
    return Peers(by, what, above=20, below=20, gap=4)


@dataclass(frozen=True)
class Sales:
    """What can explain a peak in a column of units sold, besides a price cut or a promotion in its own row."""

    crowds: tuple[tuple[str, ...], ...] = ()  # each names rows that a true peak lifts too, on the same date
    stock: str | None = None  # the opening stock; selling far more than that makes a peak less plausible


@dataclass(frozen=True)
class Leap:
    """How far the latest price of a series may lie from the highest and lowest of its first peers' earlier ones."""

    above: float = 2.5
    below: float | None = None  # None where deep markdowns are the trade


@dataclass(frozen=True)
class Markup:
    """A price fails if it is over `above` times its first peers', and over `times` their usual multiple of cost."""

    cost: str
    above: float = 3
    times: float = 4


@dataclass(frozen=True)
class Screen:
    """How one column's values are judged, and what becomes of an implausible one."""

    column: str  # may end in `*`, as in the contract
    peers: tuple[Peers, ...]  # the first that has enough values decides
    # SQL for the columns to change in its row. None leaves the row out, and no change at all only names it.
    instead: Mapping[str, str] | None = field(default=None, hash=False)
    holds: tuple[str, ...] = ()  # the decisions that share these columns with its row are held
    today: tuple[str, ...] = ()  # for a price history: the columns of one series, whose last price is today's
    sales: Sales | None = None
    is_cost: bool = False  # its first peers are selling prices, which most costs must be below
    also: Leap | Markup | None = None  # a second test, for what the peers' wide limits let through


@dataclass(frozen=True)
class Absence:
    """Series in which a run of zero `units` too long to be chance means that nothing was on sale."""

    by: tuple[str, ...]
    what: str  # as in "the store was shut"
    stock: str | None = None  # periods with none say nothing
    at_ends: bool = True  # whether a run at the start or the end counts; demand itself can die away
    instead: Mapping[str, str] | None = field(default=None, hash=False)  # as in Screen


@dataclass(frozen=True)
class Jump:
    """A level on a history's last day that is far above its series' the day before. It is only named."""

    column: str
    by: tuple[str, ...]
    above: float = 20
    slack: float = 50


@dataclass(frozen=True)
class Span:
    """Periods that rows sharing `by` should roughly agree on. One that ends about a year late is only named."""

    starts: str
    ends: str
    by: tuple[str, ...]
    what: str  # as in "the item's end elsewhere"


@dataclass(frozen=True)
class Plausibility:
    """All that is screened in one table."""

    screens: tuple[Screen, ...] = ()
    absences: tuple[Absence, ...] = ()
    jumps: tuple[Jump, ...] = ()
    spans: tuple[Span, ...] = ()
    labels: tuple[str, ...] = ()  # columns in which a rare near-copy of a common label is a slip
    # Columns that name values of a "table.column". They need not match, but must not miss by case alone.
    mentions: Mapping[str, str] = field(default_factory=dict, hash=False)
    refuse_months: bool = False  # the job needs days or weeks
