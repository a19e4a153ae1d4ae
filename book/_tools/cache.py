"""Keep each chapter's results until its code, the package or the pinned environment changes.

jupyter-cache, which MyST-NB uses, keys on the notebook alone, and would miss a change of the package.
"""

import hashlib
import json
import os
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .chapter import ROOT, BookError, Chapter
from .execution import Result, execute, program

_TOOLS = Path(__file__).parent
CACHE = ROOT / "_build" / "cache"
DEPENDENCIES = (ROOT / "slsbook", ROOT / "requirements.txt", _TOOLS / "kernel.py", _TOOLS / "execution.py")


class Cache:
    def __init__(
        self, folder: Path, dependencies: Iterable[Path] = DEPENDENCIES, stale_ok: bool = False
    ) -> None:
        self._folder = folder
        self._stale_ok = stale_ok
        # Taken before anything runs, so that an edit during a run makes that run stale.
        self._fingerprint = _fingerprint(dependencies)

    def lookup(self, chapter: Chapter) -> Result | None:
        try:
            entry = json.loads(self._path(chapter).read_text(encoding="utf-8"))
        except (FileNotFoundError, json.JSONDecodeError):
            return None
        fresh = self._stale_ok or entry["fingerprint"] == self._fingerprint
        return entry["result"] if fresh and entry["code"] == _code(chapter) else None

    def results(self, chapters: list[Chapter], report: Callable[[str], None] = print) -> list[Result]:
        """Execute what is not cached, a chapter to a core. One failure does not stop the others."""

        def result(chapter: Chapter) -> Result:
            if (cached := self.lookup(chapter)) is not None:
                return cached
            report(f"{chapter.name}: executing")
            start = time.perf_counter()
            computed = execute(chapter)
            self._store(chapter, computed)
            report(f"{chapter.name}: executed in {time.perf_counter() - start:.0f} s")
            return computed

        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            futures = [pool.submit(result, chapter) for chapter in chapters]
        if errors := [
            str(future.exception()) for future in futures if isinstance(future.exception(), BookError)
        ]:
            raise BookError("\n\n".join(errors))
        return [future.result() for future in futures]

    def _path(self, chapter: Chapter) -> Path:
        return self._folder / f"{chapter.name}.json"

    def _store(self, chapter: Chapter, result: Result) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=self._folder, delete=False) as file:
            json.dump({"fingerprint": self._fingerprint, "code": _code(chapter), "result": result}, file)
        os.replace(file.name, self._path(chapter))


def _code(chapter: Chapter) -> list[str]:
    return [cell.source for cell in program(chapter, explorers=False)]


def _fingerprint(dependencies: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for dependency in dependencies:
        for path in [dependency, *sorted(dependency.rglob("*"))]:
            if path.is_file() and "__pycache__" not in path.parts:
                digest.update(f"{path.relative_to(dependency.parent)}\0".encode() + path.read_bytes() + b"\0")
    return digest.hexdigest()
