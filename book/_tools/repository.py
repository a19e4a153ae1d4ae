"""What the repository's address turns on: its link, Colab and Binder, and a cell that installs the package.

The theme's own launch buttons would open a chapter's Markdown source, which neither service can run.
"""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell

from .chapter import EXTRAS, ROOT, BookError, read_source

# Colab and Binder read from a repository, so the workflow pushes the site's notebooks to this branch.
BRANCH = "published-notebooks"
_INSTALL = """# Installs the package where it is missing, as on Colab.
from importlib.util import find_spec

if not all(map(find_spec, {modules})):
    %pip install --quiet "{requirement}\""""

# No user name or password, which would be published, and nothing that a shell or IPython would expand.
_ADDRESS = re.compile(r"(https://[\w.-]+(:\d+)?|file://)(/[\w.~%+-]+)+", re.ASCII)
_GITHUB = re.compile(r"https://(?:www\.)?github\.com/(.*?)(?:\.git)?", re.IGNORECASE)


@dataclass(frozen=True)
class Repository:
    url: str

    def __post_init__(self) -> None:
        if not _ADDRESS.fullmatch(self.url):
            raise BookError(
                "_config.yml: `repository: url` must be an https:// or file:/// address that git can clone, "
                "with no user name, password, query or space"
            )
        if self.on_github and self.on_github.count("/") != 1:
            raise BookError(
                f"_config.yml: `repository: url` is {self.url}, "
                "but a repository on GitHub is https://github.com/OWNER/NAME"
            )

    @classmethod
    def configured(cls, root: Path = ROOT) -> "Repository | None":
        try:
            config = yaml.safe_load(read_source(root / "_config.yml"))
        except yaml.YAMLError as error:
            raise BookError(f"_config.yml is not YAML: {error}") from None
        if not isinstance(config, dict):
            raise BookError("_config.yml holds no settings")
        setting = config.get("repository") or {}
        if not isinstance(setting, dict) or set(setting) - {"url"}:
            raise BookError("_config.yml: `repository:` holds one line, `url:` and the address")
        url = str(setting.get("url") or "").strip().rstrip("/")
        return cls(url) if url else None

    @property
    def on_github(self) -> str | None:
        """OWNER/NAME."""
        match = _GITHUB.fullmatch(self.url)
        return match[1] if match else None

    def requirement(self, extras: Iterable[str] = ()) -> str:
        names = ",".join(extras)
        url = self.url.replace("file:///", "file://localhost/")  # an older pip insists on a host
        return f"slsbook{f'[{names}]' if names else ''} @ git+{url}"

    def install_cell(self, extras: list[str]) -> NotebookNode:
        modules = json.dumps(["slsbook", *(EXTRAS[extra] for extra in extras)])
        source = _INSTALL.format(modules=modules, requirement=self.requirement(extras))
        return new_code_cell(source, id="install")

    def launch_links(self, notebook: str) -> dict[str, str]:
        """Where a notebook opens, given its path in the site."""
        if not (name := self.on_github):
            return {}
        return {
            "Colab": f"https://colab.research.google.com/github/{name}/blob/{BRANCH}/{notebook}",
            "Binder": f"https://mybinder.org/v2/gh/{name}/{BRANCH}?urlpath=lab/tree/{notebook}",
        }

    def header_buttons(self, notebook: str | None) -> list[dict[str, Any]]:
        """A page's buttons, as sphinx-book-theme describes them."""
        buttons: list[dict[str, Any]] = []
        if notebook and (links := self.launch_links(notebook)):
            services = [{"type": "link", "text": name, "url": url} for name, url in links.items()]
            group = {"tooltip": "Run this notebook", "icon": "fas fa-rocket", "label": "launch-buttons"}
            buttons.append({"type": "group", "buttons": services, **group})
        if self.url.startswith("https:"):
            icon = "fab fa-github" if self.on_github else "fas fa-code-branch"
            link = {"tooltip": "Source repository", "icon": icon, "label": "source-repository-button"}
            buttons.append({"type": "link", "url": self.url, **link})
        return buttons

    def write_binder_files(self, site: Path) -> None:
        """Binder builds its image from these. The workflow pushes the branch only if they exist."""
        if self.on_github:
            (site / "binder").mkdir(exist_ok=True)
            (site / "binder" / "requirements.txt").write_text(self.requirement(EXTRAS) + "\n")
            (site / "binder" / "runtime.txt").write_text("python-3.11\n")


def without_install(source: str) -> str:
    """A cell less the lines of an install cell, whatever address they name."""
    return re.sub(re.sub(r"\\\{\w+\\\}", ".*", re.escape(_INSTALL)), "", source)
