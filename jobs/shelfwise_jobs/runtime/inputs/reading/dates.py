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
_TIME = (
    r"(?:(?:t|,? (?:at )?)([0-9]{1,2})[:.h]([0-9]{2})(?:[:.]([0-9]{2})(\.[0-9]{1,9})?)?"
    r" ?(?:[ap]\.?m\.?)? ?(?:z|utc|gmt)?([+-][01][0-9](?::?[0-5][0-9])?)?)?"
)
NUMERIC = "(?:^|[A-Za-z,] )((?:[0-9]{1,2}[-/. ] ?){2}(?:[0-9]{4}|[0-9]{2}))(?:$|[ tT,])"
"""Finds a date whose order of day, month and year does not show."""
WEEK = "^([12][0-9]{3})[- ]?[Ww]([0-9]{1,2})(?:-?([1-7]))?$"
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


def parse_moment(text: Column, order: str | None, with_time: bool) -> Column:
    """A timestamp (in UTC if the text has an offset), or midnight of the day as written. Else null."""
    # One chain in which each step is used once: engines copy the expression into every filter on it.
    rewritten = F.lower(text)
    for pattern, replacement in _to_fields(order) + _to_iso(with_time):
        rewritten = F.regexp_replace(rewritten, pattern, replacement)
    moment = rewritten.try_cast("timestamp")
    if with_time:
        minutes = r"[:.][0-9]{2}(?:[:.][0-9]{2}(?:\.[0-9]+)?)? ?"
        clock = F.translate(F.lower(text), "\u00a0\u202f", "  ")
        afternoon = clock.rlike(rf"[ t](?:0?[1-9]|1[01]){minutes}p\.?m")
        midnight = clock.rlike(rf"[ t]12{minutes}a\.?m")
        hours = F.when(afternoon, 12).when(midnight, -12).otherwise(0)
        moment = F.timestamp_micros(F.unix_micros(moment) + hours * F.lit(3_600_000_000))
    is_week = F.substring(text, 5, 2).isin("-W", "-w", " W") | F.substring(text, 5, 1).isin("W", "w")
    return F.coalesce(_quick(text, order), F.when(is_week, _week_day(text)).when(text.isNotNull(), moment))


def _week_day(text: Column) -> Column:
    """The day that an ISO week id names, by default the Monday. Null for a week that the year lacks."""
    year, week, day = (F.regexp_extract(text, WEEK, group) for group in (1, 2, 3))
    fourth = F.concat(year, F.lit("-01-04")).try_cast("date")  # always in week 1
    weekday = (F.dayofweek(fourth) + 5) % 7  # the embedded engine's own gives -1 for a Sunday
    monday = F.date_add(fourth, (7 * (week.try_cast("int") - 1) - weekday).cast("int"))
    named = F.date_add(monday, (F.coalesce(day.try_cast("int"), F.lit(1)) - 1).cast("int"))
    return F.when(F.year(F.date_add(monday, 3)) == year.try_cast("int"), named).cast("timestamp")


def _quick(text: Column, order: str | None) -> Column:
    """The commonest spellings, without a pattern. Null for all others."""

    def at(position: int, length: int = 1) -> Column:
        return F.substring(text, position, length)

    length = F.length(text)
    # Casts also take 2026, 0026-01-02, and an offset where the seconds should be.
    shaped = (length == 10) | ((length == 19) & (at(14) == ":") & (at(17) == ":"))
    result = F.when(shaped & (at(5) == "-") & (at(8) == "-") & (text >= "1"), text)
    if order in ("dmy", "mdy"):
        day, month = (at(1, 2), at(4, 2)) if order == "dmy" else (at(4, 2), at(1, 2))
        local = (length == 10) & at(3).isin("/", ".", "-") & (at(6) == at(3)) & (at(7) >= "1")
        result = result.when(local, F.concat_ws("-", at(7, 4), month, day))
    return result.try_cast("timestamp")


def _to_fields(order: str | None) -> list[tuple[str, str]]:
    """Rewrites that turn the date into ~year~month~day, and leave the time after it."""
    rewrites = [
        ("[ \u00a0\u202f]+", " "),
        (_WEEKDAY, ""),
        ("^([0-9]{8})[t ]?([0-9]{2})([0-9]{2})([0-9]{2})z?$", "$1 $2:$3:$4"),
        (f"^((?:19|20)[0-9]{{2}})([0-9]{{2}})([0-9]{{2}}){_END}", "~$1~$2~$3$4"),
        (f"^([0-9]{{4}})[-/. 年] ?([0-9]{{1,2}}|{_WORD})[-/. 月] ?([0-9]{{1,2}})[日.]?{_END}", "~$1~$2~$3$4"),
        (rf"^({_WORD})\.?[-/ ]([0-9]{{1,2}})(?:st|nd|rd|th)?(?:, ?|[-/ ]){_YEAR}{_END}", "~$3~$1~$2$4"),
    ]
    if order == "ymd":
        rewrites.append(
            (f"^([0-9]{{2}})[-/. ]([0-9]{{1,2}}|{_WORD})[-/. ]([0-9]{{1,2}}){_END}", "~$1~$2~$3$4")
        )
    elif order is not None:
        target = "~$3~$2~$1$4" if order == "dmy" else "~$3~$1~$2$4"
        rewrites.append((f"^([0-9]{{1,2}})[-/. ] ?([0-9]{{1,2}})[-/. ] ?{_YEAR}{_END}", target))
    named = rf"^([0-9]{{1,2}})(?:st|nd|rd|th|\.)?[-/ ]?({_WORD})[.,]?[-/ ]?{_YEAR}{_END}"
    return [*rewrites, (named, "~$3~$2~$1$4")]


def _to_iso(with_time: bool) -> list[tuple[str, str]]:
    """Rewrites from ~year~month~day to what both engines cast alike, or to what neither does."""
    rewrites = [(f"^(~[0-9]+)~(?:{starts})[^~]*", f"$1~{i}") for i, starts in enumerate(_MONTHS, 1)]
    rewrites += [("^~([0-6][0-9])~", "~20$1~"), ("^~([7-9][0-9])~", "~19$1~")]
    whole = f"(?s)^(?:~([1-9][0-9]{{3}})~([0-9]{{1,2}})~([0-9]{{1,2}}){_TIME}|.*)$"
    rewrites.append((whole, "$1-~00$2-~00$3 ~00$4:~00$5:~00$6$7$8" if with_time else "$1-~00$2-~00$3"))
    return [*rewrites, ("~0*([0-9]{2})", "$1")]  # every field to two digits
