"""The command line: parse, call, print. Commands import their work only when they run."""

import codecs
import errno
import io
import sys
import unicodedata
from typing import Annotated

import typer

from .. import __version__
from ..core.errors import InputError
from . import measure, methods, rerp, results, run

# For consoles and logs that lack some characters, as Windows' cp1252 lacks the minus sign.
_PLAIN = {
    **{"−": "-", "–": "-", "—": "-", "±": "+/-", "×": "x", "·": ".", "…": "...", "→": "->"},
    **{"≥": ">=", "≤": "<=", "≈": "~", "µ": "u", "μ": "u", "“": '"', "”": '"'},
}

app = typer.Typer(
    help="Benchmark methods that measure ERP latency and amplitude, then apply them to your EEG.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run.run)
app.command()(measure.measure)
app.command()(rerp.rerp)
app.command()(results.report)
app.command()(results.compare)
app.command()(methods.methods)
app.command()(run.scenarios)
app.command()(run.datasets)
app.command()(methods.new_method)
app.command()(methods.check_method)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"erpbench {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _plain(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and character not in _PLAIN:
        return name.partition(" WITH ")[0].split()[-1].lower().replace("lamda", "lambda")
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _PLAIN.get(character) or unaccented or character.encode("unicode_escape").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def _spell_out_missing_characters() -> None:
    """Have standard output and error write the nearest ASCII for what they cannot encode."""
    codecs.register_error("erpbench", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="erpbench")


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        detail = f" ({' '.join(str(error).split())})" if str(error) else ""
        return (
            f"ran out of memory{detail}. Use fewer --jobs, a lower --resample, or fewer "
            "channels or trials; finished work is kept."
        )
    if isinstance(error, OSError):
        where = f" ({error.filename})" if error.filename else ""
        return (
            f"{error.strerror or error}{where}. Put that right and repeat the command; "
            "finished work is kept."
        )
    return str(error)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 if a method failed or a comparison got worse, 2 for bad input."""
    _spell_out_missing_characters()
    try:
        app(arguments, prog_name="erpbench")
    except (InputError, MemoryError, OSError) as error:
        print(f"Error: {_explained(error)}", file=sys.stderr)
        sys.exit(2)
