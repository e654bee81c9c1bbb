"""Finding the Delta jars, which the delta-spark wheel does not carry."""

import os
import shutil
import subprocess
import tempfile
import time
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from shelfwise.errors import ShelfwiseError

_GROUPS = ("io.delta", "io.unitycatalog")  # Spark ships the rest of their dependencies
_PATIENCE = 12.0  # seconds for which a resolver may be silent; with no network it would hang for minutes
_RETRY_AFTER = 3600.0


class SparkUnavailable(ShelfwiseError):
    """Local Spark cannot start on this machine. The message says why."""


def cache_folder() -> Path:
    """In the user's cache, or among the temporary files if there is no home to write to."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "shelfwise"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        from shelfwise.compiling import private_folder

        try:
            return private_folder()
        except OSError as error:
            raise SparkUnavailable(f"there is no folder to keep the Delta jars in: {error}") from error
    return folder


def delta_jars(java: str, folder: str | None, mirror: str | None, insist: bool) -> list[Path]:
    """The jars from `folder`, else from the cache, which is filled on first use.

    A failed download is remembered for an hour so that offline runs start at once, unless they `insist`.
    """
    if folder:
        if jars := sorted(Path(folder).expanduser().glob("*.jar")):
            return jars
        raise SparkUnavailable(f"engine.jars names {folder}, which holds no .jar files")
    artifact, release = _coordinates()
    cache = cache_folder() / f"{artifact}-{release}"
    failed = cache.with_name(cache.name + ".failed")
    if not cache.is_dir():
        tried = failed.exists() and time.time() - failed.stat().st_mtime < _RETRY_AFTER
        if insist or mirror or not tried:
            try:
                _download(java, mirror, cache)
                if not cache.is_dir():
                    failed.touch()
            except OSError as error:
                raise SparkUnavailable(f"the Delta jars cannot be kept in {cache.parent}: {error}") from error
        if not cache.is_dir():
            raise SparkUnavailable(
                f"io.delta:{artifact}:{release} could not be downloaded (set engine.jars or engine.mirror)"
            )
    return sorted(cache.glob("*.jar"))


def _coordinates() -> tuple[str, str]:
    try:
        release = version("delta-spark")
    except PackageNotFoundError:
        raise SparkUnavailable(
            "this installation is for a platform's own Spark, and no session was found. Start it with "
            "spark-submit, or set SPARK_REMOTE"
        ) from None
    spark = ".".join(version("pyspark").split(".")[:2])
    return f"delta-spark_{spark}_2.13", release


def _download(java: str, mirror: str | None, cache: Path) -> None:
    cache.parent.mkdir(parents=True, exist_ok=True)
    for resolver in (_ivy, _maven):
        with tempfile.TemporaryDirectory(dir=cache.parent) as name:
            work = Path(name)
            command = resolver(java, mirror, work)
            if command and _runs_through(command, work):
                (work / "kept").mkdir()
                for group in _GROUPS:
                    for jar in (work / "jars").glob(f"{group}*.jar"):
                        jar.rename(work / "kept" / jar.name)
                if not cache.is_dir():  # another run may have been quicker
                    (work / "kept").rename(cache)
                return


def _ivy(java: str, mirror: str | None, work: Path) -> list[str]:
    """Spark's own resolver."""
    import pyspark

    ivy = next((Path(pyspark.__file__).parent / "jars").glob("ivy-*.jar"), None)
    root = f'root="{mirror}"' if mirror else ""
    (work / "settings.xml").write_text(
        '<ivysettings><settings defaultResolver="maven"/><resolvers>'
        f'<ibiblio name="maven" m2compatible="true" {root}/></resolvers></ivysettings>'
    )
    options = "-settings settings.xml -confs default -verbose -retrieve jars/[organisation].[artifact].[ext]"
    source = ["-dependency", "io.delta", *_coordinates(), "-cache", str(work / "cache")]
    return [java, "-jar", str(ivy), *source, *options.split()] if ivy else []


def _maven(java: str, mirror: str | None, work: Path) -> list[str]:
    """Maven, whose settings often hold a company's proxy and credentials."""
    maven = shutil.which("mvn")
    artifact, release = _coordinates()
    repository = f"<repository><id>central</id><url>{mirror}</url></repository>" if mirror else ""
    (work / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>shelfwise</groupId><artifactId>jars</artifactId>"
        f"<version>1</version><repositories>{repository}</repositories><dependencies><dependency>"
        f"<groupId>io.delta</groupId><artifactId>{artifact}</artifactId><version>{release}</version>"
        "</dependency></dependencies></project>"
    )
    goal = ["-B", "dependency:copy-dependencies", "-DoutputDirectory=jars", "-Dmdep.prependGroupId=true"]
    return [maven, *goal] if maven else []


def _runs_through(command: list[str], work: Path) -> bool:
    """Run a resolver, giving up as soon as it falls silent."""
    log = work / "log"
    with log.open("wb") as output:
        process = subprocess.Popen(command, cwd=work, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        heard = -1
        while log.stat().st_size > heard:
            heard = log.stat().st_size
            try:
                return process.wait(_PATIENCE) == 0
            except subprocess.TimeoutExpired:
                continue
        process.kill()
        process.wait()
    return False
