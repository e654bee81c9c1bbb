"""Numbers as people write them, parsed by the engine. Patterns suit Java, Rust and Python alike."""

import sys

from pyspark.sql import Column
from pyspark.sql import functions as F

_CODES = (
    "AED|ARS|AUD|BGN|BHD|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|EUR|GBP|HKD|HUF|IDR|ILS|INR|ISK|JPY|KRW|KWD|MAD|"
    "MXN|MYR|NGN|NOK|NZD|PEN|PHP|PLN|QAR|RMB|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|VND|ZAR"
)
CURRENCY = rf"(?:[A-Z]{{0,3}}[$€£¥￥₹₩₽₺₪₫₴₦₱฿円元]|{_CODES}|(?:[kK]r|Fr|Rs|Rp|Ft|zł|Kč|lei|TL|RM|R)\.?)"
_SPACES = " \u00a0\u202f\u2009"
_GAP = f"[{_SPACES}]*"
_MINUS = "\\-−–"
FIGURES = f"[0-9.,'’()+{_MINUS}{_SPACES}]+"  # all of an amount but its currency


def _written(digits: str) -> str:
    """`digits` with an optional currency and at most one sign: -$5, $-5, 5-, (5), $(5), (5 €)."""
    currency = f"{_GAP}(?:{CURRENCY}{_GAP})?"
    return (
        f"^{currency}(?:[+{_MINUS}]{currency}{digits}|{digits}(?:{currency}[{_MINUS}])?"
        rf"|\({currency}{digits}{currency}\)){currency}$"
    )


def pattern(mark: str) -> str:
    """Every accepted spelling with this decimal mark. Thousands must fall in threes, or lakhs."""
    group = f"[{',' if mark == '.' else '.'}'’{_SPACES}]"
    threes = f"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+"
    lakhs = f"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    whole = f"(?:[0-9]+|{threes}|{lakhs})"
    return _written(f"(?:{whole}(?:[{mark}][0-9]+)?|[{mark}][0-9]+)")


def parse_number(text: Column, mark: str) -> Column:
    """A finite double, or null. The pattern is tried only on what a cast rejects."""
    candidate = text
    if mark == ",":
        has_exponent = text.contains("e") | text.contains("E")
        candidate = F.when(~text.contains(".") | has_exponent, F.replace(text, F.lit(","), F.lit(".")))
    quick = candidate.try_cast("double")
    # Casts also take NaN, inf and, on the JVM, "5d".
    sound = (F.abs(quick) <= sys.float_info.max) & (F.substring(text, -1, 1) <= "9")
    core = F.regexp_extract(text, f"((?:^|[^a-z])[{mark}][0-9]+|[0-9].*[0-9]|[0-9])", 1)
    size = F.translate(F.regexp_replace(core, f"[^0-9{mark}]", ""), ",", ".").try_cast("double")
    sign = F.when(text.rlike(f"[({_MINUS}]"), -1.0).otherwise(1.0)
    return F.when(sound, quick).when(text.isNotNull(), F.when(text.rlike(pattern(mark)), sign * size))


def whole(number: Column) -> Column:
    """A double as a bigint where that is exact, else null."""
    return F.when((F.abs(number) < 2.0**53) & (number % 1 == 0), number.try_cast("bigint"))
