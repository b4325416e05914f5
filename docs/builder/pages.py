"""MkDocs hooks that lay the site out like the repository, and add the API reference.

The manual links to files outside docs/. With the same layout, one relative link works both on a
git host and in the built site, and MkDocs can check it.
"""

from __future__ import annotations

import ast
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
SOURCE_FOLDERS = ("train", "export", "edge_runtime", "firmware_bridge")
PUBLISHED = (
    "README.md",
    "LICENSE",
    "docs/*.*",
    "examples/*.*",
    "hardware/*.*",
    "hardware/rigs/*",
    "edge_runtime/mubridge_edge/aliases.py",
    "train/mubridge_train/recordings/labels/vocabulary.py",
    "firmware_bridge/firmware/mubridge_hand/*.ino",
    "firmware_bridge/mubridge_bridge/outputs/frames.py",
)
"""The pages, and the other files that they may link to."""


def on_config(config: MkDocsConfig) -> None:
    """List each package's page in the last section of the navigation."""
    config.theme.static_templates.discard("404.html")  # of use only to a web server
    reference = config.nav[-1]["API reference"]
    for package in _exports():
        reference.append({package: _page_path(package)})


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Keep the theme's files, and put ours where the repository has them."""
    site = Files([file for file in files if file.src_dir != config.docs_dir])
    for pattern in PUBLISHED:
        for path in sorted(ROOT.glob(pattern)):
            name = path.relative_to(ROOT).as_posix()
            site.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    exports = _exports()
    for package in exports:
        site.append(File.generated(config, _page_path(package), content=_page(package, exports)))
    return site


def on_post_page(output: str, page: Page, config: MkDocsConfig) -> str:
    """Take out the one address that the theme has no setting for."""
    return output.replace(' itemscope="itemscope" itemtype="http://schema.org/Article"', "")


def _page_path(package: str) -> str:
    return f"docs/api/{package}.md"


def _exports() -> dict[str, dict[str, str]]:
    """For each package that has an ``__all__``: its names, and the full path of each.

    The sources are read and not imported, so the build needs none of their dependencies.
    """
    exports = {}
    for folder in SOURCE_FOLDERS:
        for package in sorted(path.parent for path in (ROOT / folder).rglob("__init__.py")):
            stub = package / "__init__.pyi"
            name = ".".join(package.relative_to(ROOT / folder).parts)
            names = _exported_names(stub if stub.exists() else package / "__init__.py", name)
            if names:
                exports[name] = names
    return exports


def _exported_names(source: Path, package: str) -> dict[str, str]:
    modules = {}
    names = []
    for statement in ast.parse(source.read_text(encoding="utf-8")).body:
        if isinstance(statement, ast.ImportFrom):
            modules.update({item.name: statement.module for item in statement.names})
        elif isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) == "__all__":
            names = ast.literal_eval(statement.value)
    return {name: f"{modules.get(name, package)}.{name}" for name in names}


def _describing_package(path: str, exports: dict[str, dict[str, str]]) -> str:
    """A name that several packages export is described once, by the one nearest to its module."""
    exporters = [package for package, names in exports.items() if path in names.values()]
    parents = [package for package in exporters if path.startswith(f"{package}.")]
    return max(parents or exporters, key=len)


def _page(package: str, exports: dict[str, dict[str, str]]) -> str:
    names = exports[package]
    links = ", ".join(f"[`{name}`][{path}]" for name, path in names.items())
    blocks = [
        f"# {package}",
        f"::: {package}\n    options: {{members: false, show_root_heading: false, show_root_toc_entry: false}}",
        f"`from {package} import` {links}",
    ]
    for name, path in names.items():
        if _describing_package(path, exports) != package:
            continue
        if name.isupper():  # a constant shows its value even if it has no docstring
            blocks.append(f"::: {path}\n    options: {{show_if_no_docstring: true}}")
        else:
            blocks.append(f"::: {path}")
    return "\n\n".join(blocks)
