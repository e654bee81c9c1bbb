"""Settling each product's tax rate and each country's currency, from the configuration and the inputs."""

from collections.abc import Mapping
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.loading import suggestion
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.run import Run

Currencies = Mapping[str | None, str]  # by country; under None, that of all the others


def by_country(values: Mapping[Any, Any], otherwise: Any, kind: str) -> Column:
    found = F.lit(otherwise).cast(kind)
    for country, value in values.items():
        if country is not None:
            found = F.when(F.col("country") == country, F.lit(value).cast(kind)).otherwise(found)
    return found


def settle_money(run: Run[Any], job: Job, written: Mapping[str, Currencies]) -> None:
    """Fill the products' `tax_rate` and `run.currencies`. `written` is what each table's amounts are labelled with."""
    tax, currency = run.settings.tax, run.settings.currency
    countries = _countries(run, job, {"tax": tax.by_country, "currency": currency.by_country})
    if job.catalogue:
        rate = F.coalesce("tax_rate", by_country(tax.by_country, tax.rate, "double"))
        run.inputs[job.catalogue.products] = run[job.catalogue.products].withColumn("tax_rate", rate)
    configured = {None: currency.code, **currency.by_country}
    sources = {"the configuration": configured, **written}
    places: list[str | None] = [*countries] or [None]
    for country in places:
        claims = {source: codes.get(country) or codes.get(None) for source, codes in sources.items()}
        claims = {source: code for source, code in claims.items() if code}
        if len(set(claims.values())) > 1:
            said = " but ".join(f"{code} in {source}" for source, code in claims.items())
            raise InputError(
                f"Amounts{f' for {country}' if country else ''} are in {said}. Shelfwise converts nothing, so give "
                "them in one currency."
            )
        if code := next(iter(claims.values()), None):
            run.currencies[country] = code
    if run.currencies and (unknown := set(countries) - run.currencies.keys()):
        raise InputError(
            f'The currency of "{min(unknown)}" is not known, though that of other countries is. '
            "Add it to currency.by_country, or set currency.code."
        )


def _countries(run: Run[Any], job: Job, named: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The run's countries, if it has any. One that is misspelt in a setting would quietly get the default."""
    countries = []
    if job.catalogue and "country" in job.catalogue.key:
        countries = sorted(
            row[0] for row in run[job.catalogue.products].select("country").distinct().collect()
        )
    for setting, values in named.items():
        if values and not countries:
            raise InputError(
                f"The {job.name} job's tables have no country, so {setting}.by_country cannot apply."
            )
        spellings = {country.casefold() for country in countries}
        for country in sorted(values.keys() - set(countries)):
            problem = f'{setting}.by_country names "{country}", which is no country of the input.'
            if country.casefold() in spellings:
                raise InputError(f"{problem} {suggestion(country, countries)}")
            run.warn(problem)
    return countries
