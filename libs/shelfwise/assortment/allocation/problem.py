"""One store's allocation problem across its categories, and its solution."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.demand import StoreDemand
from shelfwise.assortment.rules import Rules
from shelfwise.errors import InputError
from shelfwise.sales import capped_sales


@dataclass(frozen=True)
class Budget:
    """A cap on the spending of a store, or of all stores together. Spending is units times unit cost.

    Attributes:
        amount: The most that may be spent.
        category: The category that it covers, or None for all.
        brand: The brand that it covers, or None for all.

    Raises:
        InputError: The amount is negative or NaN.
    """

    amount: float
    category: str | None = None
    brand: str | None = None

    def __post_init__(self) -> None:
        if not self.amount >= 0:
            raise InputError(f"The {self.name} is {self.amount}. Give zero or more, or leave it out.")

    @property
    def name(self) -> str:
        scope = [f"{k} {v}" for k, v in (("brand", self.brand), ("category", self.category)) if v is not None]
        return f"budget for {' in '.join(scope)}" if scope else "store budget"

    def covers(self, category: str, brand: str | None) -> bool:
        return self.category in (None, category) and self.brand in (None, brand)

    @property
    def chain_name(self) -> str:
        return f"chain {self.name.removeprefix('store ')}"


@dataclass(frozen=True)
class CategoryProblem:
    """One category in one store. Arrays are (product,), in the order of `demand`.

    Attributes:
        category: The category's name.
        demand: The season's demand for any range, from `CategoryModel.store_demand`.
        product_ids: The products that the store could carry.
        price: What each product sells for.
        unit_cost: What each product costs, or NaN where that is unknown.
        brand: Each product's brand, or None.
        carried: Whether each product is in today's range.
        rules: The objective, and the limits on the range.
        case_pack: The units in each product's case, of which a store takes whole ones. None means 1 each.
        space: The shelf that each product takes if it is carried, whatever its units. None means 1 each.

    Raises:
        InputError: The arrays differ in length, a price, cost, space or demand is negative or not finite, a
            case pack is not a whole number from 1 up, or the margin objective lacks a unit cost.
    """

    category: str
    demand: StoreDemand
    product_ids: Sequence[str]
    price: FloatArray
    unit_cost: FloatArray
    brand: Sequence[str | None]
    carried: BoolArray
    rules: Rules
    case_pack: IntArray | None = None
    space: FloatArray | None = None

    def __post_init__(self) -> None:
        demand = self.demand
        columns = (self.price, self.unit_cost, self.brand, self.carried, self.packs, self.spaces)
        sizes = {len(column) for column in (*columns, demand.attraction, demand.units_per_choice)}
        if classes := demand.classes:
            sizes |= {classes.attraction.shape[-1], classes.surprise.shape[-1], len(classes.family)}
        if sizes != {len(self.product_ids)} or demand.lists.max(initial=-1) >= len(self.product_ids):
            raise InputError(f"Category {self.category}: give every array one entry for each product.")
        shoppers = np.append(demand.list_shoppers, demand.logit_shoppers)
        numbers = [self.price, self.cost, demand.attraction, demand.units_per_choice, shoppers]
        numbers += [classes.shoppers, classes.attraction, classes.surprise] if classes else []
        if not all(map(_are_amounts, numbers)):
            raise InputError(
                f"Category {self.category}: a price, cost or demand is negative or not a number. Correct it."
            )
        if not _are_amounts(self.spaces):
            raise InputError(f"Category {self.category}: give each product a space of zero or more.")
        if not _are_amounts(self.packs - 1) or (self.packs % 1).any():
            raise InputError(f"Category {self.category}: give each product a whole case_pack of 1 or more.")
        if self.rules.objective == "margin":
            unknown = {self.product_ids[j] for j in np.flatnonzero(np.isnan(self.unit_cost)).tolist()}
            if unknown := unknown - set(self.rules.never_carry):
                raise InputError(
                    f"Category {self.category}: the margin objective needs a unit_cost for product "
                    f"{min(unknown)} ({len(unknown)} lack one). Supply them, or set objective to revenue."
                )

    @property
    def cost(self) -> FloatArray:
        """What a unit takes from a budget (c_js): its cost, or its price where that is unknown."""
        return np.where(np.isnan(self.unit_cost), self.price, self.unit_cost)

    @property
    def packs(self) -> IntArray:
        return np.ones(len(self.product_ids), int) if self.case_pack is None else np.asarray(self.case_pack)

    @property
    def spaces(self) -> FloatArray:
        return np.ones(len(self.product_ids)) if self.space is None else np.asarray(self.space, float)

    @property
    def display(self) -> IntArray:
        """The fewest units of each product if it is carried: `min_display`, rounded up to a pack."""
        return (-(-self.rules.min_display // self.packs) * self.packs).astype(np.int64)

    @property
    def reward(self) -> FloatArray:
        """What a unit sold earns (r_j)."""
        return self.price - self.cost if self.rules.objective == "margin" else self.price

    def sales(self, units: IntArray, demand: FloatArray) -> FloatArray:
        """Expected units sold, E min(q, d)."""
        if self.rules.model == "expected":
            return np.minimum(units, demand)
        return capped_sales(demand, units)

    def value(self, units: IntArray, sales: FloatArray) -> FloatArray:
        """Each product's part of the objective: its earnings less the cost of its leftovers."""
        return self.reward * sales - self.rules.leftover_cost * self.cost * (units - sales)


@dataclass(frozen=True)
class StoreProblem:
    """One store's categories and the budgets that they share.

    Attributes:
        store_id: The store's name.
        categories: A `CategoryProblem` for each category. A product belongs to only one.
        budgets: The caps on spending.
        quota: The most units that the store may take, by product. A product that is absent is unlimited.
        supply_price: A charge for each unit taken, by product. It steers the search away from scarce
            products, and is not part of the allocation's value.

    Raises:
        InputError: There is no product, a product is repeated, a quota or supply price is negative or not
            finite, or the categories differ in their number of draws.
    """

    store_id: str
    categories: Sequence[CategoryProblem]
    budgets: Sequence[Budget] = ()
    quota: Mapping[str, int] = field(default_factory=dict)
    supply_price: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        products = self.product_ids
        if not products or len(set(products)) < len(products):
            raise InputError(f"Store {self.store_id}: give at least one product, and each only once.")
        if not all(0 <= x < np.inf for x in (*self.quota.values(), *self.supply_price.values())):
            raise InputError(f"Store {self.store_id}: give quotas and supply prices of zero or more.")
        draws = {len(c.demand.valuing.classes.shoppers) for c in self.categories if c.demand.valuing.classes}
        if len(draws - {1}) > 1:
            raise InputError(
                f"Store {self.store_id}: give every category's classes the same number of draws."
            )

    @property
    def product_ids(self) -> list[str]:
        """The order of every store-wide array: category by category."""
        return [product for category in self.categories for product in category.product_ids]

    def by_category(self, values: np.ndarray) -> Iterator[tuple[CategoryProblem, np.ndarray]]:
        """Each category with its part of a store-wide array."""
        ends = np.cumsum([len(category.product_ids) for category in self.categories])
        return zip(self.categories, np.split(values, ends[:-1]), strict=True)


@dataclass(frozen=True)
class StoreAllocation:
    """Whole units for one store. Arrays are (product,), in the order of `StoreProblem.product_ids`."""

    store_id: str
    product_ids: Sequence[str]
    units: IntArray
    expected_demand: FloatArray
    expected_sales: FloatArray
    expected_revenue: FloatArray
    value: float
    bound: float = np.inf  # no allocation within the store's rules is worth more; valid, but often loose
    # (draw, product) sales in each of the draws that value the plan, whose mean is `expected_sales`
    sales_draws: FloatArray = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def gap(self) -> float:
        """The most by which the value can fall short of the best, from 0 to 1."""
        if np.isinf(self.bound):
            return 1.0
        return min(1.0, max(0.0, self.bound - self.value) / max(abs(self.bound), 1e-9))

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each product, carried or not.

        The columns are store_id, product_id, units, expected_demand, expected_sales and expected_revenue.
        """
        columns = ("units", "expected_demand", "expected_sales", "expected_revenue")
        keys = {"store_id": self.store_id, "product_id": self.product_ids}
        return pd.DataFrame(keys | {name: getattr(self, name) for name in columns})


def value_units(problem: StoreProblem, units: IntArray) -> StoreAllocation:
    """What any quantities, (product,), would sell and earn, whether or not they obey the rules.

    The figures are means over the half of the draws that the search does not see.
    """
    parts, sold = [], []
    for category, stock in problem.by_category(units):
        draws = category.demand.valuing.draws(stock > 0)
        sold.append(category.sales(stock, draws))
        sales = sold[-1].mean(axis=0)
        parts.append([draws.mean(axis=0), sales, sales * category.price, category.value(stock, sales)])
    demand, sales, revenue, value = np.concatenate(parts, axis=1)
    count = max(map(len, sold))
    by_draw = np.hstack([np.broadcast_to(part, (count, part.shape[1])) for part in sold])
    return StoreAllocation(
        problem.store_id,
        problem.product_ids,
        units,
        demand,
        sales,
        revenue,
        float(value.sum()),
        np.inf,
        by_draw,
    )


def _are_amounts(numbers: FloatArray | IntArray) -> bool:
    array = np.asarray(numbers)
    return not array.size or bool(array.min() >= 0 and array.max() < np.inf)
