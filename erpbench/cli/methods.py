"""``erpbench methods``, ``new-method`` and ``check-method``."""

import re
import sys
from importlib import resources
from pathlib import Path
from typing import Annotated, Literal

import typer

from ..core.errors import InputError
from .options import Plugins, option


def methods(plugin: Plugins = None) -> None:
    """List the available methods.

    A plugin that did not load is named, with the reason.
    """
    import pandas as pd

    from ..engine.choice import summary
    from ..engine.registry import discover
    from ..report.common.tables import text_table

    registry, _ = discover(plugin or ())
    rows = [
        (name, found.cls.latency or "", found.origin, summary(found.cls))
        for name, found in sorted(registry.plugins.items())
    ]
    print(text_table(pd.DataFrame(rows, columns=["name", "latency", "from", "measures"]), left=4))
    print(f"\nWith settings chosen on the training subjects: {', '.join(registry.tuned_names())}")
    for kind, own in (("Metrics", registry.metrics), ("Shapes", registry.shapes)):
        if own:
            print(f"{kind} from plugins: {', '.join(own)}")
    for problem in registry.problems:
        print(problem, file=sys.stderr)


def new_method(
    name: Annotated[str, typer.Argument(help="Lower case, as in my_method.")],
    out: Annotated[Path, option("DIR", "Where to write the file.")] = Path(),
    language: Annotated[
        Literal["python", "matlab", "r"], option(None, "Writes NAME.py, NAME.m or NAME.R.")
    ] = "python",
) -> None:
    """Write a working method to start from."""
    from ..engine.registry import discover

    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(f"{name!r} is no method name. Use a–z, digits and _, starting with a–z.")
    suffix = {"python": ".py", "matlab": ".m", "r": ".R"}[language]
    path = out / f"{name}{suffix}"
    if path.exists():
        raise InputError(f"{path} exists, and will not be overwritten. Choose another name.")
    if name in {"oracle", *discover()[0].plugins}:
        raise InputError(f"the name {name!r} is taken. Choose another.")
    template = resources.files(__package__).joinpath(f"method{suffix}.jinja").read_text("utf-8")
    class_name = name.title().replace("_", "") + "Method"
    out.mkdir(parents=True, exist_ok=True)
    text = template.replace("{{ name }}", name).replace("{{ class_name }}", class_name)
    path.write_text(text, encoding="utf-8")
    print(f"Wrote {path}. Edit it, then:")
    print(f"  erpbench check-method {path}\n  erpbench run --plugin {path} --methods {name},xcorr")


def check_method(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A plugin, or a method's name.")],
) -> None:
    """Run the contract checks. Exit with 1 if one fails."""
    from .. import testing
    from ..engine.registry import SUFFIXES, discover

    if file.lower().endswith(SUFFIXES):
        registry, names = discover([file])
        if registry.refused:
            raise InputError(" ".join(registry.refused))
        if not names:
            raise InputError(f"{file} defines no method to check. Give a file that does.")
    else:
        registry, names = discover()[0], [file]
    passed = True
    for name in names:
        method = registry.create(name)
        print(name)
        for result in testing.check_method(method, raise_on_failure=False):
            if result.passed:
                print(f"  ok    {result.check}")
            else:
                print(f"  FAIL  {result.check}: {result.message}")
                passed = False
    if not passed:
        raise typer.Exit(1)
