"""Making text that looks the same compare the same. Some systems store an accent as a character of its own."""

import unicodedata
from collections.abc import Iterable

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

_DECOMPOSED = r"[\p{M}\u1161-\u11c2]"  # combining marks, and the parts of Korean syllables


def may_be_decomposed(columns: Iterable[str]) -> Column:
    """Whether a row has such text. The pattern is tried only on text that is not ASCII."""
    found = F.lit(False)
    for text in (F.col(f"`{name}`") for name in columns):
        found |= F.when(F.octet_length(text) != F.length(text), text.rlike(_DECOMPOSED)).otherwise(False)
    return found


def composed(frame: DataFrame) -> DataFrame:
    """Every text column in Unicode's form NFC. Spark has no function for it."""

    def compose(texts: pd.Series) -> pd.Series:
        return texts.astype(object).map(lambda text: unicodedata.normalize("NFC", text), na_action="ignore")

    udf = F.pandas_udf(compose, "string")  # type: ignore[call-overload]
    return frame.withColumns(
        {name: udf(F.col(f"`{name}`")) for name, kind in frame.dtypes if kind == "string"}
    )
