"""MkDocs hooks for the pages that are made from the README, the demos and the docstrings."""

import ast
import inspect
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

import llg_fenicsx as llg

ROOT = Path(__file__).parents[1]


class Examples(griffe.Extension):
    """Griffe shows an example as code only under the heading in the plural."""

    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("Example:\n", "Examples:\n")


def _demo(path: Path) -> str:
    source = path.read_text()
    figure = f"figures/{path.stem}.png"
    picture = f"![{path.stem}](../{figure})\n\n" if (ROOT / "docs" / figure).exists() else ""
    return (
        f"# {path.name}\n\n{ast.get_docstring(ast.parse(source))}\n\n{picture}"
        f"```sh\n./run mpirun -n 2 python demos/{path.name}\n```\n\n```python\n{source}```\n"
    )


def _reference() -> str:
    public = [getattr(llg, name) for name in llg.__all__]
    public += [getattr(llg.shapes, name) for name in llg.shapes.__all__]
    lines = ["# Reference\n"]
    for each in filter(callable, public):
        inherits = inspect.isclass(each) and each.__name__ == "Simulation"
        lines.append(f"::: {each.__module__}.{each.__name__}")
        lines.append(f"    options: {{inherited_members: {str(inherits).lower()}}}\n")
    return "\n".join(lines)


def on_files(files: Files, config: Any) -> Files:
    pages = {f"demos/{path.stem}.md": _demo(path) for path in (ROOT / "demos").glob("*.py")}
    pages["index.md"] = (ROOT / "README.md").read_text().replace("](docs/", "](")
    pages["reference.md"] = _reference()
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(\.\./demos/(\w+)\.py\)", r"](demos/\1.md)", markdown)
