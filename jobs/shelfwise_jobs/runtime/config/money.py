"""Tax and currency."""

from typing import Annotated, Any

from pydantic import Field, StringConstraints, model_validator

from shelfwise.parameters import Parameters

Rate = Annotated[float, Field(ge=0, lt=1)]
Code = Annotated[str, StringConstraints(pattern="^[A-Za-z]{3}$", to_upper=True)]


class TaxSettings(Parameters):
    """The tax that prices include. Costs, salvage and budgets exclude it, and so do revenue and profit."""

    rate: Rate = 0
    """As a share of the price before tax: 0.2 for 20%. A product's own `tax_rate` wins over it."""
    by_country: dict[str, Rate] = {}
    """Rates that differ, in a job whose tables have a `country`."""

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, value: Any) -> Any:
        return {"rate": value} if isinstance(value, str | int | float) else value


class CurrencySettings(Parameters):
    """The currency of all amounts. Nothing is converted, and totals are kept apart by currency."""

    code: Code | None = None
    """Such as EUR. By default, the one that the inputs' amounts are written with, if any."""
    by_country: dict[str, Code] = {}
    """Currencies that differ, in a job whose tables have a `country`."""

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, value: Any) -> Any:
        return {"code": value} if isinstance(value, str) else value
