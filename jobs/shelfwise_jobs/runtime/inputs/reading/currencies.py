"""Which currency a table's amounts are in, as far as the table says. Amounts in two are never read as one."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import combinations

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from shelfwise_jobs.runtime.inputs.reading import numbers
from shelfwise_jobs.runtime.inputs.reading.convert import as_text
from shelfwise_jobs.runtime.inputs.reading.extract import Extract, TableRequest
from shelfwise_jobs.runtime.tables.contracts import Table

MAX_SIGNS = 10_000  # combinations of country and currency that are looked at
_SIGNS = {
    "$": "USD CAD AUD NZD SGD HKD TWD BBD BMD BND BSD BZD FJD GYD JMD KYD LRD NAD SBD SRD TTD XCD "
    "MXN ARS CLP COP DOP UYU BRL",
    "KR": "SEK NOK DKK ISK", "¥": "JPY CNY", "RS": "INR PKR LKR NPR MUR", "FR": "CHF XOF XAF XPF",
    "€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "E£": "EGP", "US$": "USD", "U$": "USD", "C$": "CAD",
    "CA$": "CAD", "CAN$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD", "SG$": "SGD",
    "NT$": "TWD", "R$": "BRL", "MX$": "MXN", "JP¥": "JPY", "CN¥": "CNY", "円": "JPY", "元": "CNY TWD", "RMB": "CNY",
    "₹": "INR", "₩": "KRW", "₽": "RUB", "₺": "TRY", "TL": "TRY", "₪": "ILS", "₫": "VND", "₴": "UAH", "₦": "NGN",
    "₱": "PHP", "฿": "THB", "RP": "IDR", "FT": "HUF", "ZŁ": "PLN", "KČ": "CZK", "LEI": "RON", "RM": "MYR", "R": "ZAR",
}  # fmt: skip
_AMOUNT = f"{numbers.pattern('.')}|{numbers.pattern(',')}"


@dataclass(frozen=True)
class _Sighting:
    """A currency sign or code, and a value that bears it."""

    country: str | None
    sign: str
    column: str
    example: str


def codes_of(sign: str) -> set[str]:
    """The ISO codes that a sign may stand for. One that is not known stands for itself."""
    sign = unicodedata.normalize("NFKC", sign).strip().upper().rstrip(".")
    if sign not in _SIGNS and (coded := re.fullmatch(r"([A-Z]{3})[$€£¥]", sign)):
        return {coded[1]}
    return set(_SIGNS[sign].split()) if sign in _SIGNS else {sign}


def identify(request: TableRequest, table: Table, extracts: list[Extract]) -> dict[str | None, str]:
    """The ISO code by country, or under None, where the table leaves only one. Two in one place are refused."""
    countries: dict[str | None, dict[str, tuple[_Sighting, Extract]]] = {}
    for extract in extracts:
        for seen in _sightings(table, extract):
            countries.setdefault(seen.country, {}).setdefault(seen.sign, (seen, extract))
    found = {}
    for country, signs in countries.items():
        for one, other in combinations(sorted(signs), 2):
            if not codes_of(one) & codes_of(other):
                raise request.error(_refusal(table, signs[one], signs[other]))
        codes = set.intersection(*map(codes_of, signs))
        if len(codes) == 1 and re.fullmatch("[A-Z]{3}", code := codes.pop()):
            found[country] = code
    return found


def _sightings(table: Table, extract: Extract) -> list[_Sighting]:
    """From the sample where that is enough; else from one pass over the columns that may hold a sign."""
    written = [
        name
        for name, stored in extract.types.items()
        if table[name].kind == "money" and isinstance(stored, StringType)
        if name not in extract.plain and name not in extract.signless
    ]
    if "currency" in extract.types or (written and ("country" in extract.types or not extract.complete)):
        values = _ask_engine(extract, written)
    else:
        amount = re.compile(_AMOUNT)
        values = [
            (None, name, text) for name in written for text in extract.sample[name] if amount.match(text)
        ]
    return [
        _Sighting(country, sign, name, text)
        for country, name, text in values
        for sign in ([text] if name == "currency" else re.findall(numbers.CURRENCY, text))
    ]


def _ask_engine(extract: Extract, written: list[str]) -> list[tuple[str | None, str, str]]:
    """A country, a column and a value, for each way in which a currency is written."""

    def text(name: str) -> Column:
        return (
            as_text(F.col(name), extract.types[name]) if name in extract.types else F.lit(None).cast("string")
        )

    columns = {name: F.when(text(name).rlike(_AMOUNT), text(name)) for name in written}
    if "currency" in extract.types:
        columns["currency"] = F.nullif(text("currency"), F.lit("-"))
    values = extract.frame.select(text("country").alias("country"), *(c.alias(n) for n, c in columns.items()))
    shapes = [
        (F.col(name) if name == "currency" else F.regexp_replace(name, numbers.FIGURES, "")).alias(f"_{i}")
        for i, name in enumerate(columns)
    ]
    groups = values.groupBy("country", *shapes).agg(*(F.min(name).alias(name) for name in columns))
    rows = groups.limit(MAX_SIGNS).collect()
    return sorted(
        ((row["country"], name, row[name]) for row in rows for name in columns if row[name]), key=str
    )


def _refusal(table: Table, *pair: tuple[_Sighting, Extract]) -> str:
    cited = []
    for seen, extract in pair:
        codes = codes_of(seen.sign)
        # The same value may also stand in another country's rows, where it is right.
        line = extract.locate(seen.column, seen.example) if seen.country is None else None
        where = f'"{seen.example}" in column "{seen.column}"' + (f", line {line}" if line else "")
        cited.append(f"{codes.pop() if len(codes) == 1 else seen.sign} ({where})")
    country = pair[0][0].country
    message = "the amounts" + (f' of country "{country}"' if country else "")
    message += f" are in two currencies, {cited[0]} and {cited[1]}. Convert them to one, or "
    if "country" in table.names:
        message += "give each currency its own value of country."
    else:
        message += "run each currency's rows as a separate input, with a warehouse of its own."
    if any(seen.column == "currency" for seen, _ in pair):
        message += " If they are converted already, remove the currency column."
    return message
