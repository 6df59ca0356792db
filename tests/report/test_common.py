import shutil
import subprocess
from dataclasses import replace
from io import BytesIO
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import rc_context
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from erpbench.core.channels import standard_positions
from erpbench.engine.registry import discover
from erpbench.report.common.looks import LOOKS, looks
from erpbench.report.common.page import Page, Section, save_figure, terminal_text, write_page
from erpbench.report.common.plots import ScalpMap, erp_figure
from erpbench.report.common.style import new_figure
from erpbench.report.common.tables import latex


def shape(look):
    return look["marker"], look["markerfacecolor"] == "white", look.get("fillstyle")


def lab(colour):
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    to_xyz = np.array([[0.412, 0.358, 0.180], [0.213, 0.715, 0.072], [0.019, 0.119, 0.951]])
    relative = to_xyz @ linear / to_xyz.sum(axis=1)
    x, y, z = np.where(relative > 0.008856, np.cbrt(relative), 7.787 * relative + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def test_no_two_methods_share_a_colour_or_a_marker():
    """A distance of about 2 in CIELAB is just noticeable."""
    registry = discover()[0]
    assert {*registry.plugins, *registry.tuned_names()} <= set(LOOKS)
    found = looks([*LOOKS, *(f"plugin {k}" for k in range(21))])
    colours = [lab(colour) for colour in ["white", *(look["color"] for look in found.values())]]
    assert min(np.linalg.norm(a - b) for a, b in combinations(colours, 2)) > 12
    shapes = [shape(look) for look in found.values() if look["marker"]]
    assert len(set(shapes)) == len(found) - 2


def test_a_method_has_one_colour_whatever_its_rivals():
    together = looks([*LOOKS, "mine"])
    assert all(looks([label])[label]["color"] == together[label]["color"] for label in together)


def test_a_declared_look_is_kept_unless_it_is_taken():
    own = {"plot_color": "teal", "plot_marker": "*"}
    found = looks({"woody": {}, "mine": own, "mine again": own})
    assert (found["mine"]["color"], shape(found["mine"])) == ("#008080", ("*", False, None))
    assert len({look["color"] for look in found.values()}) == 3
    assert len(set(map(shape, found.values()))) == 3


def test_a_page_opens_with_its_figure_and_gives_each_note_once(tmp_path):
    channels = ["Fz", "Cz", "Pz", "C3", "C4", "Oz"]
    scalp = ScalpMap("Map", np.arange(6.0), np.array(standard_positions(channels)))
    waves = pd.DataFrame({"cell": list("aabb"), "time_ms": [0, 9] * 2, "mean_uv": 1, "se_uv": 0.1})

    def figure(caption):
        return lambda width: erp_figure(waves, "cell", f"{caption} A note.", width, (2, 4), scalp)

    more = Section("More", figures={"b": figure("Two. Shared."), "c": figure("Three. Shared.")})
    page = Page("T", ["Found."], {"a": figure("One.")}, {"Key.": waves})
    page = replace(page, sections=[more], notes=["A note."])
    html = write_page(page, tmp_path, ["png"]).read_text(encoding="utf-8")
    places = [html.index(part) for part in ("<img", "Found.", "<table", "<details", "Three.")]
    assert places == sorted(places)
    assert html.count("A note.") == html.count("Shared.") == 1
    assert pd.read_csv(tmp_path / "figures/captions.csv")["caption"][2] == "Three. Shared. A note."


@pytest.mark.parametrize("n_columns", [1, 12])
def test_the_terminal_loses_rows_rather_than_run_long(n_columns):
    table = pd.DataFrame(np.ones((40, n_columns)))
    text = terminal_text(Page("T", ["word " * 80], table={"": table}), ["x failed."])
    assert len(text.splitlines()) <= 23
    assert len(text.split()) <= 215
    assert f"and {40 - text.count('1.0') // n_columns} more rows" in text
    assert text.endswith("x failed.")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex (texlive-latex-base)")
def test_a_latex_table_compiles_and_prints_its_key(tmp_path):
    greek = "".join(map(chr, [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)]))
    labels = ["[a]_b & 5% #1 $x^2$ ~{\\relax}", "* <é> | ü ± −3 µV ≤ ≥ † °", greek]
    table = pd.DataFrame({"α = 0.5": labels, "Error (µV)": "1.0 [0.5, 2.0] *"})
    (tmp_path / "table.tex").write_text(latex(table, "* marks the winner, p ≥ 0.05"), "utf-8")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\pdfcompresslevel=0\begin{document}"
        r"\begin{table}\centering\input{table}\end{table}\end{document}"
    )
    line = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert b"(marks)" in (tmp_path / "paper.pdf").read_bytes()
    assert r"$\alpha$ = 0.5" in latex(table)


def test_a_figure_shows_in_a_notebook_without_pyplot():
    image = imread(BytesIO(new_figure("single", 2, None, "")._repr_png_()))
    assert image.shape[0] == 240


@pytest.mark.parametrize("bbox", ["standard", "tight"])
def test_the_page_gets_the_pixels_of_the_png(tmp_path, bbox):
    figure = new_figure("single", 2, pd.DataFrame(), "")
    figure.subplots().imshow(np.eye(3))
    with rc_context({"savefig.bbox": bbox}):
        image = save_figure(figure, tmp_path / "a", ["svg"])
    np.testing.assert_array_equal(image, np.round(255 * imread(tmp_path / "a.png")))
