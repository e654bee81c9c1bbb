"""Planning a run's partitions under its targets, with the rounds of `shelfwise.targets` as passes of the engine."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import InputError, RuleBroken
from shelfwise.targets.rounds import TRIES, Settlement, settle
from shelfwise.targets.target import MEASURES, OF_MARGIN, Target
from shelfwise_jobs.runtime.catalogue import without_tax
from shelfwise_jobs.runtime.engine.frames import conform, empty, exact_sum, head, to_engine
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Table, working_table
from shelfwise_jobs.runtime.targets.reading import MOST_PARTITIONS, covered, read_targets
from shelfwise_jobs.runtime.targets.tables import (
    CURVES,
    RESULTS,
    offers_to_targets,
    target_tables,
    usage_table,
)

_MOST_PARTS = 1000  # beyond it, partitions under the same targets are asked and chosen in bundles
_TRIES = working_table("tries", TRIES)


@dataclass(frozen=True)
class Sharing:
    """What a job declares so that its partitions can share targets.

    `lines` has the keys and unit_cost of all that is in season, whatever `--only` says. `standing` is `standing_of`
    all that is in scope, sold out or not.
    """

    keys: tuple[str, ...]
    products: str  # the input that lists the partitions' values
    lines: Callable[[Run[Any]], DataFrame]
    standing: Callable[[Run[Any]], DataFrame]


def standing_of(lines: DataFrame, keys: Sequence[str]) -> DataFrame:
    """Each partition's season so far, and the markdown `at_risk` if all its stock sold at today's prices.

    `lines` has regular_price, current_price, unit_cost, tax_rate, stock, and the units `sold` with their `takings`.
    """
    lines = lines.fillna(0, ["sold", "takings", "stock", "unit_cost"])
    regular, sold = F.col("regular_price"), F.col("sold")
    amounts = {
        "stock": F.col("stock"),
        "at_risk": without_tax(F.col("stock") * F.greatest(regular - F.col("current_price"), F.lit(0.0))),
        "past_revenue": without_tax(F.col("takings")),
        "past_markdown": without_tax(sold * regular - F.col("takings")),
        "past_cost": sold * F.col("unit_cost"),
        "past_units": sold,
    }
    usual = (exact_sum(regular) / F.count("*")).alias("regular_price")
    return lines.groupBy(*keys).agg(
        usual, *(exact_sum(amount).alias(name) for name, amount in amounts.items())
    )


def within_targets(
    run: Run[Any],
    sharing: Sharing,
    inputs: Frames,
    offer: Callable[[Partition], PartitionResult],
    decide: Callable[[Frames], Frames],
) -> Frames:
    """The results of `decide`, and the tables about the targets.

    `offer` answers a partition's input `tries`. `decide` takes that input with the chosen row, and answers it too.
    """
    targets, keys = read_targets(run, sharing.keys, sharing.products), list(sharing.keys)
    _require_earlier(run, targets)
    if not targets:
        return decide({}) | _without_targets(run, sharing)
    standing = run.keep(sharing.standing(run))
    partitions = head(standing.select(*keys, "regular_price"), MOST_PARTITIONS, *keys)
    currencies = _checked(run, sharing, targets)
    covers = covered(targets, partitions)
    idle = [target.name for target, row in zip(targets, covers, strict=True) if not row.any()]
    if not (targets := [target for target in targets if target.name not in idle]):
        return decide({}) | _tables(run, sharing, None, pd.DataFrame(), pd.DataFrame(), idle)
    covers = covers[covers.any(axis=1)]
    partitions, covers = partitions[covers.any(axis=0)], covers[:, covers.any(axis=0)]
    price_level = covers @ partitions["regular_price"].to_numpy(float) / covers.sum(axis=1)
    part = _parts(covers)
    covers = covers[:, np.unique(part, return_index=True)[1]]
    chain, fixed = _Chain(run, keys, standing, partitions.assign(part=part)), _outside(run, sharing, targets)
    settled = settle(targets, covers, fixed, price_level, lambda tries: chain.ask(tries, inputs, offer))
    chosen = chain.addressed(settled.tries)
    results = decide({"tries": chosen})
    usage = run.keep(chain.whole_season(chosen, results[chain.offers.name]))
    used = fixed + covers @ _sums(usage)[list(MEASURES)].to_numpy(float)
    _tell(run, targets, settled, used, usage)
    rows = pd.concat([_results(targets, used, currencies), settled.targets], axis=1)
    return results | _tables(run, sharing, usage, rows, settled.curves, idle)


class _Chain:
    """The partitions under targets, by the parts in which they are asked."""

    def __init__(self, run: Run[Any], keys: list[str], standing: DataFrame, parts: pd.DataFrame) -> None:
        self.run, self.keys, self.standing, self.offers = run, keys, standing, offers_to_targets(keys)
        table = working_table("parts", dict.fromkeys(keys, str) | {"part": int})
        cluster = [key for key in keys if run.has("assignment", key)]
        self.parts = to_engine(run.spark, parts[table.names], table).withColumn("control", F.lit(0))
        if cluster:
            control = run["assignment"].where("arm = 'control'").select(*cluster, F.lit(1).alias("control"))
            self.parts = self.parts.drop("control").join(control, cluster, how="left").fillna(0, "control")
        self.answered: pd.Series = pd.Series(dtype=float)

    def addressed(self, tries: pd.DataFrame) -> DataFrame:
        return self.run.keep(to_engine(self.run.spark, tries, _TRIES).join(self.parts, "part", how="inner"))

    def ask(
        self, tries: pd.DataFrame, inputs: Frames, offer: Callable[[Partition], PartitionResult]
    ) -> pd.DataFrame:
        asked, (first, rows) = self.addressed(tries), next(iter(inputs.items()))
        narrowed = inputs | {first: rows.join(asked, self.keys, how="left_semi"), "tries": asked}
        offers = by_partition(self.run, "offers", self.keys, narrowed, offer, [self.offers])[self.offers.name]
        sums = _sums(self.whole_season(asked, offers))
        if self.answered.empty:
            self.answered = sums[sums["attempt"] == 0].set_index("part")["answered"]
        # A plan is of no use if some partition that could be planned with no targets failed at these prices.
        return sums[sums["answered"] == sums["part"].map(self.answered)]

    def whole_season(self, asked: DataFrame, offers: DataFrame) -> DataFrame:
        """One with no plan keeps today's prices. It may spend all that is at risk, and counts in no other measure."""
        rows = asked.join(self.standing, self.keys, how="inner").join(
            offers, [*self.keys, "attempt"], how="left"
        )
        answered = F.isnotnull("income")
        held = ~answered & (F.col("stock") > 0)
        past = {
            name: F.when(held, 0.0).otherwise(F.col(f"past_{name}")) for name in ("revenue", "cost", "units")
        }
        past["markdown"] = F.col("past_markdown") + F.when(held, F.col("at_risk")).otherwise(0.0)
        figures = (
            (F.coalesce(name, F.lit(0.0)) + past.get(name, 0.0)).alias(name)
            for name in ("income", *MEASURES, "slack")
        )
        return rows.select(
            *self.keys,
            "part",
            "attempt",
            *figures,
            answered.cast("int").alias("answered"),
            held.alias("held"),
        )


def _sums(rows: DataFrame) -> pd.DataFrame:
    sums = (exact_sum(name).alias(name) for name in ("income", *MEASURES, "slack", "answered"))
    return head(rows.groupBy("part", "attempt").agg(*sums), MOST_PARTITIONS, "part", "attempt")


def _parts(covers: BoolArray) -> IntArray:
    """(partition,) its part, numbered from 0."""
    alike = np.unique(np.packbits(covers, axis=0), axis=1, return_inverse=True)[1].ravel()
    each = -(-len(alike) // _MOST_PARTS)
    place = pd.Series(alike).groupby(alike).cumcount().to_numpy() // each
    return np.asarray(np.unique(alike * len(alike) + place, return_inverse=True)[1], np.int64)


def _checked(run: Run[Any], sharing: Sharing, targets: Sequence[Target]) -> dict[str, str | None]:
    """Each target's currency. Raises InputError if it has several, or lacks a cost that it needs."""
    costless = F.count(F.when(F.isnull("unit_cost"), 1)).alias("costless")
    every = head(sharing.lines(run).groupBy(*sharing.keys).agg(costless), MOST_PARTITIONS, *sharing.keys)
    currency = (every["country"] if "country" in every else every["costless"]).map(
        lambda country: run.currencies.get(country, run.currencies.get(None))
    )
    found = {}
    for target, own in zip(targets, covered(targets, every), strict=True):
        if not own.any():
            run.warn(f'targets: "{target.name}" covers nothing that is in season, so it has no effect.')
        if len(codes := sorted(set(currency[own].dropna()))) > 1:
            raise InputError(
                f'targets: "{target.name}" covers amounts in {" and ".join(codes)}, which cannot be added. Give each '
                'currency a target of its own, by the column "country".'
            )
        if target.kind in OF_MARGIN and len(lacking := every[own & (every["costless"] > 0)]):
            raise InputError(
                f'{sharing.products}: column "unit_cost" is empty in '
                f"{' / '.join(lacking[list(sharing.keys)].iloc[0])}, "
                f'and the target "{target.name}" needs it.'
            )
        found[target.name] = next(iter(codes), None)
    return found


def _on_the_date(run: Run[Any], table: Table) -> DataFrame | None:
    rows = run.warehouse.read(run.job, table.name) if run.warehouse else None
    return None if rows is None else rows.where(F.col("as_of") == run.as_of)


def _outside(run: Run[Any], sharing: Sharing, targets: Sequence[Target]) -> FloatArray:
    """(target, measure) what the date's published plans use, outside `--only`."""
    if not run.scope:
        return np.zeros((len(targets), len(MEASURES)))
    keys, table = list(sharing.keys), usage_table(sharing.keys)
    others = sharing.lines(run).select(*keys).distinct().where(f"NOT ({run.scope.on(keys).sql()})")
    usage = _on_the_date(run, table)
    usage = empty(run.spark, table) if usage is None else conform(usage, table)
    rows = head(others.join(usage, keys, how="left"), MOST_PARTITIONS, *keys)
    covers = covered(targets, rows)
    for target, own in zip(targets, covers, strict=True):
        if len(unknown := rows[own & rows["units"].isna()]):
            raise InputError(
                f'targets: "{target.name}" also covers {" / ".join(unknown[keys].iloc[0])}, which is '
                f"outside --only and "
                f"has no plan under targets as of {run.as_of}. Run without --only first."
            )
    return np.asarray(covers @ rows[list(MEASURES)].astype(float).fillna(0).to_numpy())


def _tell(
    run: Run[Any], targets: Sequence[Target], settled: Settlement, used: FloatArray, usage: DataFrame
) -> None:
    for target, planned, final, row in zip(
        targets, settled.used, used, settled.targets.to_dict("records"), strict=True
    ):
        if (missed := target.shortfall(final)) > target.shortfall(planned) * (1 + 1e-6):
            raise RuleBroken(
                f'The plans miss the target "{target.name}" by {target.worded(missed)}, though those that were chosen '
                "did not. Nothing was published."
            )
        if missed:
            run.warn(
                f'targets: "{target.name}" is out of reach by {target.worded(missed)}. The nearest plans expect '
                f"{target.worded(target.figure(final))} against {target.worded(target.limit)}, and give up "
                f"{1 - row['income'] / (row['unlimited_income'] or np.nan):.1%} of income to come that near."
            )
    if held := usage.where("held").count():
        run.warn(
            f"targets: {held:,} partitions have no forecast. A budget allows for all their stock to sell at today's "
            "prices, and other targets leave them out."
        )
    if run.settings.explore.budget:
        run.note("Partitions under a target take no part in price tests.")


def _results(targets: Sequence[Target], used: FloatArray, currencies: dict[str, str | None]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "target": target.name,
            "kind": target.kind,
            "limit": target.limit,
            "expected": target.figure(own),
            "shortfall": target.shortfall(own),
            **dict(zip(MEASURES, own, strict=True)),
            "currency": currencies[target.name],
            "covers": json.dumps(target.covers, ensure_ascii=False),
        }
        for target, own in zip(targets, used, strict=True)
    )


def _tables(
    run: Run[Any],
    sharing: Sharing,
    usage: DataFrame | None,
    results: pd.DataFrame,
    curves: pd.DataFrame,
    idle: list[str],
) -> Frames:
    """A target that `--only` leaves `idle` keeps the rows that it had."""
    table = usage_table(sharing.keys)
    tables = {table.name: empty(run.spark, table) if usage is None else usage}
    for table, rows in ((RESULTS, results), (CURVES, curves)):
        tables[table.name] = to_engine(run.spark, rows.reindex(columns=table.names), table)
        if run.scope and idle and (earlier := _on_the_date(run, table)) is not None:
            kept = conform(earlier.where(F.col("target").isin(idle)), table)
            tables[table.name] = run.keep(tables[table.name].unionByName(kept))
    return tables


def _without_targets(run: Run[Any], sharing: Sharing) -> Frames:
    """The tables are written only if this date's must be emptied."""
    if (earlier := _on_the_date(run, RESULTS)) is None or earlier.isEmpty():
        return {}
    return {table.name: empty(run.spark, table) for table in target_tables(sharing.keys)}


def _require_earlier(run: Run[Any], targets: Sequence[Target]) -> None:
    """A run with `--only` may change a target's limit, but not drop one that the date's other plans keep to."""
    if not run.scope or (earlier := _on_the_date(run, RESULTS)) is None:
        return
    for name in sorted(
        {row.target for row in earlier.select("target").collect()} - {each.name for each in targets}
    ):
        raise InputError(
            f'The plans of {run.as_of} were made under targets, and "{name}" is no longer among them. Give '
            f"it in the table targets, or run without --only."
        )
