"""Dates and times as people write them, parsed by the engine. Patterns suit Java, Rust and Python alike."""

import re

from pyspark.sql import Column
from pyspark.sql import functions as F

# English, German, French, Spanish, Italian, Portuguese and Dutch, by their first letters.
_MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|déc|dic",
)  # fmt: skip
_WORD = "[a-zäéûç]{3,10}"
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
_YEAR = "([0-9]{4}|[0-9]{2})"
_END = "($|[ t,])"
_CANONICAL = (
    rf"^~([0-9]+)~([0-9]{{1,2}}|{_WORD})~([0-9]{{1,2}})"
    r"(?:(?:t|,? +(?:at )?)([0-9]{1,2})[:.h]([0-9]{2})(?:[:.]([0-9]{2})(?:[.,]([0-9]{1,9}))?)?"
    r" ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt)?(?:([+-])([01][0-9]):?([0-5][0-9])?)?)?$"
)
NUMERIC = "(?:^|[A-Za-z,] )((?:[0-9]{1,2}[-/. ] ?){2}(?:[0-9]{4}|[0-9]{2}))(?:$|[ tT,])"
"""Finds a date whose order of day, month and year does not show."""
SERIAL_DAYS = (36_526, 54_789)  # 2000 to 2049 in a spreadsheet's count, clear of Julian and SAS dates
_SERIAL_OF_1970 = 25_569


def is_serial(text: str) -> bool:
    """Whether this is how a spreadsheet shows a date whose cell has lost its format."""
    found = re.fullmatch(r"([0-9]{5})([.,][0-9]+)?", text)
    return found is not None and SERIAL_DAYS[0] <= int(found[1]) < SERIAL_DAYS[1]


def from_serial(text: Column) -> Column:
    """A timestamp to the second, or null."""
    days = F.translate(text, ",", ".").try_cast("double")
    seconds = F.round((days - _SERIAL_OF_1970) * 86_400).try_cast("bigint")
    return F.timestamp_seconds(F.when(days.between(*SERIAL_DAYS), seconds))


def quick(text: Column, order: str | None, with_time: bool) -> Column:
    """The commonest spellings, without a pattern. Null for all others."""

    def at(position: int, length: int = 1) -> Column:
        return F.substring(text, position, length)

    shaped = text.like("____-__-__") | text.like("____-__-_____:__:__")
    # Casts also take 0026-01-02, and an offset where the seconds should be.
    iso = shaped & (text >= "1") & ~at(11).isin("+", "-")
    result = F.when(iso, text.try_cast("timestamp"))
    if order in ("dmy", "mdy"):
        day, month = (at(1, 2), at(4, 2)) if order == "dmy" else (at(4, 2), at(1, 2))
        local = (text.like("__/__/____") | text.like("__.__.____")) & (at(7) >= "1")
        result = result.when(local, F.concat_ws("-", at(7, 4), month, day).try_cast("timestamp"))
    return result if with_time else result.cast("date")


def canonical(text: Column, order: str | None) -> Column:
    """The text with its date rewritten as ~year~month~day, for `assemble`."""
    rewrites = [
        ("[ \u00a0\u202f]+", " "),
        (_WEEKDAY, ""),
        ("^([0-9]{8})[t ]?([0-9]{2})([0-9]{2})([0-9]{2})(z?)$", "$1 $2:$3:$4"),
        (f"^((?:19|20)[0-9]{{2}})([0-9]{{2}})([0-9]{{2}}){_END}", "~$1~$2~$3$4"),
        (f"^([0-9]{{4}})[-/. 年] ?([0-9]{{1,2}}|{_WORD})[-/. 月] ?([0-9]{{1,2}})[日.]?{_END}", "~$1~$2~$3$4"),
        (rf"^({_WORD})\.?[-/ ]([0-9]{{1,2}})(?:st|nd|rd|th)?(?:, ?|[-/ ]){_YEAR}{_END}", "~$3~$1~$2$4"),
    ]
    if order != "ymd":
        named = rf"^([0-9]{{1,2}})(?:st|nd|rd|th|\.)?[-/ ]?({_WORD})[.,]?[-/ ]?{_YEAR}{_END}"
        rewrites.append((named, "~$3~$2~$1$4"))
    if order is not None:
        last = "([0-9]{1,2})" if order == "ymd" else _YEAR
        target = {"dmy": "~$3~$2~$1$4", "mdy": "~$3~$1~$2$4", "ymd": "~$1~$2~$3$4"}[order]
        rewrites.append((f"^([0-9]{{1,2}})[-/. ] ?([0-9]{{1,2}})[-/. ] ?{last}{_END}", target))
    text = F.lower(text)
    for pattern, replacement in rewrites:
        text = F.regexp_replace(text, pattern, replacement)
    return text


def assemble(text: Column, with_time: bool) -> Column:
    """A timestamp (in UTC if the text has an offset) or the date as written, from `canonical` text."""

    def part(index: int) -> Column:
        return F.regexp_extract(text, _CANONICAL, index)

    def amount(index: int) -> Column:
        return F.concat(F.lit("0"), part(index)).try_cast("int")

    year = part(1).try_cast("int")
    year = F.when(F.length(part(1)) == 2, (year + 30) % 100 + 1970).when(year >= 1000, year)
    name = F.regexp_extract(text, "^~[0-9]+~([^~]+)", 1)
    month = F.when(name < "a", name)
    for number, starts in enumerate(_MONTHS, 1):
        month = month.when(name.rlike(f"^(?:{starts})"), str(number))
    day = F.concat(
        year.cast("string"), F.lit("-"), F.lpad(month, 2, "0"), F.lit("-"), F.lpad(part(3), 2, "0")
    )
    if not with_time:
        return day.try_cast("date")
    hour = F.when(part(8) == "", amount(4)).when(
        amount(4) <= 12, amount(4) % 12 + F.when(part(8) == "p", 12).otherwise(0)
    )
    clock = [F.lpad(piece, 2, "0") for piece in (hour.cast("string"), part(5), part(6))]
    zone = [F.lpad(part(9), 1, "+"), F.lpad(part(10), 2, "0"), F.lit(":"), F.lpad(part(11), 2, "0")]
    colon = F.lit(":")
    time = [clock[0], colon, clock[1], colon, clock[2], F.lit("."), F.rpad(part(7), 6, "0")]
    return F.concat(day, F.lit("T"), *time, *zone).try_cast("timestamp")
