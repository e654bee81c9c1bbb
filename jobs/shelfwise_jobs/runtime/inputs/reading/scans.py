"""One engine scan over many files, with the columns that their folders' names give."""

from collections.abc import Callable, Sequence

from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from shelfwise_jobs.runtime.inputs.reading.parts import NO_VALUE, Part

Load = Callable[[DataFrameReader, list[str]], DataFrame]


def scan(
    spark: SparkSession,
    parts: Sequence[Part],
    schema: StructType,
    keys: list[str],
    load: Load,
    folder: str | None,
) -> DataFrame:
    """The columns of `schema`, then `keys` as text.

    `load` reads a list of paths in the parts' format. `folder`, if given, holds these parts and no others.
    """
    if folder:
        frame = load(spark.read.schema(_with_keys(schema, keys)), [folder])
        texts = (F.nullif(F.col(quoted(key)), F.lit(NO_VALUE)).alias(key) for key in keys)
        return frame.select(*map(quoted, schema.names), *texts)
    roots = {(part.root, tuple(part.keys)) for part in parts}
    if keys and len(roots) == 1 and parts[0].root and _takes_base_path(spark):
        reader = spark.read.schema(_with_keys(schema, keys)).option("basePath", parts[0].root)
        return load(reader, [part.file.uri for part in parts]).select(*map(quoted, [*schema.names, *keys]))
    paths: dict[tuple[str, ...], list[str]] = {}
    for part in parts:
        paths.setdefault(tuple(part.keys[key] for key in keys), []).append(part.file.uri)
    frames = [
        load(spark.read.schema(schema), uris).select(
            *map(quoted, schema.names),
            *(F.lit(value).alias(key) for key, value in zip(keys, values, strict=True)),
        )
        for values, uris in paths.items()
    ]
    return stacked(frames)


def stacked(frames: Sequence[DataFrame]) -> DataFrame:
    """The union, as a balanced tree: a long chain would be too deep a plan to send."""
    if len(frames) == 1:
        return frames[0]
    return stacked(frames[: len(frames) // 2]).union(stacked(frames[len(frames) // 2 :]))


def _with_keys(schema: StructType, keys: list[str]) -> StructType:
    return StructType([*schema.fields, *(StructField(key, StringType()) for key in keys)])


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _takes_base_path(spark: SparkSession) -> bool:
    """The embedded engine ignores the option, and leaves the keys empty."""
    try:
        return not spark.conf.get("shelfwise.embedded", None)
    except Exception:  # serverless clusters refuse to show most settings
        return True
