"""The user's folder for Data Docs, in which only the files that Shelfwise wrote are ever replaced."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.paths import is_remote, location

_MANIFEST = ".shelfwise-data-docs"  # the files of the last site, one a line


class DocsFolder:
    def __init__(self, place: str | Path) -> None:
        if is_remote(location(place)):
            raise InputError(f"--data-docs {place} is not on this machine. Give a local folder, and copy it.")
        self.path = Path(location(place))
        self.index = self.path / "index.html"
        self._refuse_clashes([self.index.name])

    def install(self, site: Path) -> None:
        """Put the files of `site` in place of the last site's."""
        names = sorted(file.relative_to(site).as_posix() for file in site.rglob("*") if file.is_file())
        self._refuse_clashes(names)
        earlier = self._ours()
        try:
            self._list({*earlier, *names})  # first, so that an interrupted copy can be repeated
            for name in names:
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(site / name, self.path / name)
            for name in earlier - set(names):
                self._remove(self.path / name)
            self._list(names)
        except OSError as error:
            raise InputError(
                f"--data-docs {self.path}: cannot write there ({error.strerror}). Choose another folder."
            ) from error

    def _refuse_clashes(self, names: Iterable[str]) -> None:
        if self.path.is_file():
            raise InputError(f"--data-docs {self.path} is a file. Give a folder.")
        for name in sorted(set(names) - self._ours()):
            if (self.path / name).exists():
                raise InputError(
                    f"--data-docs {self.path} already has a {name} that Shelfwise did not write. "
                    "Move it, or choose another folder."
                )

    def _ours(self) -> set[str]:
        manifest = self.path / _MANIFEST
        names = manifest.read_text(encoding="utf-8").splitlines() if manifest.is_file() else []
        return {name for name in names if self.path in (self.path / name).resolve().parents}

    def _list(self, names: Iterable[str]) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / _MANIFEST).write_text("\n".join(sorted(names)), encoding="utf-8")

    def _remove(self, file: Path) -> None:
        file.unlink(missing_ok=True)
        for folder in file.parents:
            if folder == self.path or not folder.is_dir() or any(folder.iterdir()):
                return
            folder.rmdir()
