"""A publication table in each format."""

import io
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest

import skcalib as sk
from skcalib._support.messages import silenced
from tests.checks import assert_allclose

AWKWARD = [
    "=1+1",
    "=> 65",
    "#N/A",
    "<script>a & b</script>",
    "x | y * _z_ [a](b) `c`",
    r"\input{x} 5% $1 ~^ -- {{ 7 }} << 7 >>",
    "≥ 65 é μ",
]


@pytest.fixture(scope="module")
def table():
    """Each awkward text is a category, a level, a name and the title. "rare" is suppressed."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.choice(AWKWARD, 3000) for name in ("a", "b")})
    data = data.assign(x=rng.normal(-50, 9, 3000) + (data["b"] == "#N/A") * 9, w=12_345.6)
    data["rare"] = np.arange(3000) < 7
    with silenced(sk.VarianceWarning):  # Some levels have no rare case.
        return sk.publication_table(
            data,
            ["x", "a", "rare"],
            "b",
            statistics={"rare": "count"},
            estimator=sk.WaldInterval(),
            labels={"a": "two\nlines\x00", "b": AWKWARD[3]},
            title=" ".join(AWKWARD),
            test=True,
            sample_weight="w",
        )


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.rows, self.is_in_row = set(), [], False
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])
            self.is_in_row = True
        if tag in ("td", "th"):
            self.rows[-1] += [""] * int(dict(attributes).get("colspan", 1))

    def handle_endtag(self, tag):
        self.is_in_row &= tag != "tr"

    def handle_data(self, data):
        if self.is_in_row and self.rows[-1]:
            self.rows[-1][-1] = (self.rows[-1][-1] + " " + data.strip()).strip()


def printed_rows(table):
    frame = table.to_frame()
    return [[row or item, *cells] for (item, row), *cells in frame.itertuples()]


def test_html_holds_the_printed_cells_as_text(table):
    page = Page(table.to_html())
    assert "script" not in page.tags
    assert set(AWKWARD) < set(page.rows[1])
    assert {len(row) for row in page.rows} == {10}
    assert [[c.replace(" ", "") for c in row] for row in page.rows[2:]] == [
        [cell.replace(" ", "") for cell in row] for row in printed_rows(table)
    ]
    assert table._repr_html_() == table.to_html()


def test_narrow_html_gives_the_limits_a_column():
    data = pd.DataFrame({"y": np.arange(40.0), "g": ["a", "b"] * 20})
    table = sk.publication_table(data, "y", "g", test=True)
    rows = Page(table.to_html()).rows
    assert {len(row) for row in rows} == {9}
    assert " ".join(rows[-1]) == " ".join(printed_rows(table)[-1])


def test_markdown_reads_back_as_the_printed_cells(table):
    markdown_it = pytest.importorskip("markdown_it")
    page = Page(markdown_it.MarkdownIt().enable("table").render(table.to_markdown()))
    assert not page.tags & {"script", "em", "a", "code", "ul"}
    assert page.rows[1:] == printed_rows(table)


def test_the_workbook_holds_numbers_and_text_and_nothing_suppressed(table):
    table.to_excel(file := io.BytesIO())
    sheet = openpyxl.load_workbook(file).active
    cells = [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert all([cell.value for cell in cells].count(text) >= 2 for text in AWKWARD)
    rows = {row[0].value: row[1:] for row in sheet.iter_rows()}
    overall = table.cells[table.cells["by"].isna()].set_index(["variable", "category"])
    for label, key, code in [
        ("x, mean", ("x", np.nan), "#,##0.00"),
        ("=1+1", ("a", "=1+1"), "#,##0.0%"),
    ]:
        expected = overall.loc[key][["estimate", "low", "high"]]
        assert_allclose([cell.value for cell in rows[label][:3]], expected.to_numpy(float))
        assert rows[label][0].number_format == code
    size = rows["Population size in thousands"][0]
    assert (round(size.value), size.number_format) == (37_036_800, "#,##0,")
    assert rows["x, mean"][-1].number_format == '[<0.001]"<0.001";#,##0.000'
    assert [cell.value for cell in rows["rare, number in thousands"][:3]] == ["*", None, None]


def test_latex_is_escaped_and_split_into_panels(table):
    text = table.to_latex()
    assert r"\input" not in text
    assert not re.search(r"(?<!\\)[%#_^~]|[≥μ|]", text.split("\n", 1)[1])
    assert text.count("{") - text.count(r"\{") == text.count("}") - text.count(r"\}")
    assert text.count(r"\begin{longtable}") > 1
    assert table.to_latex(width=60).count(r"\begin{longtable}") == 1
    for cell in table.to_frame().loc["two lines, percent"].to_numpy().ravel():
        assert all(part in text for part in re.findall(r"[\d.]+", cell))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs LaTeX.")
def test_latex_compiles_within_the_page(table, tmp_path):
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{preamble}\n{table.to_latex()}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "t.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, input=b"").stdout
    assert b"Overfull" not in log


@pytest.mark.parametrize("width", [80, 170, 300])
def test_plain_text_fits_the_terminal_and_loses_no_cell(table, width, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    text = str(table)
    assert max(map(len, text.splitlines())) <= width
    assert ("(continued)" in text) == (width < 300)
    for cell in table.to_frame().to_numpy().ravel():
        assert all(part in text for part in cell.split(" ", 1))


def test_without_the_extra(table, monkeypatch):
    for module in ("jinja2", "openpyxl", "pylatexenc.latexencode", "tabulate"):
        monkeypatch.setitem(sys.modules, module, None)
    for write in (
        table.to_html,
        table.to_markdown,
        table.to_latex,
        lambda: table.to_excel("t.xlsx"),
    ):
        with pytest.raises(ImportError, match=r"skcalib\[tables\]"):
            write()
    assert table._repr_html_() is None
    assert "Sample size" in repr(table)
