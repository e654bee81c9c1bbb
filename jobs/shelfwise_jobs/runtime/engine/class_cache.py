"""Java's cache of loaded and linked classes (JEP 483 and 514), which spares local Spark about ten seconds a run.

One run records what it loads, and its Java process builds the cache after the command has returned. Java ignores
a cache that does not fit, so at worst a run is as slow as with none.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

FIRST_JAVA = 25
_RETRY_AFTER = 86_400.0
_KEPT = 2  # caches of 200 MB, so that two installations do not evict each other


def class_cache_option(folder: Path, java: str, jars: Sequence[Path]) -> str:
    """The Java option that uses the cache of this `java` and these jars, or that records it, or else nothing."""
    with suppress(OSError):
        parts = [java, *(f"{jar} {jar.stat().st_mtime_ns}" for jar in jars)]
        cache = folder / f"classes-{sha256(repr(parts).encode()).hexdigest()[:16]}.aot"
        built, begun = cache.with_suffix(".new"), cache.with_suffix(".begun")
        # Java removes its recording once the cache is whole.
        if built.exists() and not Path(f"{built}.config").exists():
            built.replace(cache)
            begun.unlink(missing_ok=True)
            for old in sorted(folder.glob("classes-*.aot"), key=lambda file: file.stat().st_mtime)[:-_KEPT]:
                old.unlink()
        if cache.exists():
            return f'"-XX:AOTCache={cache.as_posix()}"'
        if begun.exists() and time.time() - begun.stat().st_mtime > _RETRY_AFTER:
            for left in folder.glob(f"{cache.stem}.*"):
                left.unlink()
        begun.touch(exist_ok=False)  # raises if another run is recording, or has lately failed to
        return f'"-XX:AOTCacheOutput={built.as_posix()}"'
    return ""
