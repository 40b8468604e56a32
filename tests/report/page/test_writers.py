import io

import pandas as pd

from kstpp.data.tables import safe_table
from kstpp.report.page.document import Cell, Column, Facts, Findings, Page, Picture, Section, Table, Text
from kstpp.report.page.writers import to_frame, to_html, to_latex, to_markdown

MARKUP = '=1|<img src=x onerror="alert(1)">[a](b) {{ 7*7 }} \\input{x} 5% $_'
TABLE = Table(
    "table",
    MARKUP,
    [Column(MARKUP, numeric=False), Column("Score", "Ours"), Column("Score", "Paper", published=True)],
    [[Cell(MARKUP), Cell("0.12 ± 0.01", 0.12345, 0.01, best=True), Cell()]],
    MARKUP,
    [MARKUP],
)
BLOCKS = [
    Text(MARKUP),
    Findings([(MARKUP, MARKUP)]),
    Facts([(MARKUP, MARKUP)]),
    Picture("p", b"", MARKUP, MARKUP),
    TABLE,
]
PAGE = Page(MARKUP, MARKUP, MARKUP, [Section(MARKUP, BLOCKS)])


def test_markup_stays_text_in_html():
    html = to_html(PAGE)
    assert "<img src=x" not in html
    assert 'onerror="' not in html
    assert html.count("&lt;img src=x") == html.count("{{ 7*7 }}") > 15


def test_markup_stays_text_in_markdown():
    markdown = to_markdown(PAGE)
    assert "<img" not in markdown
    assert "[a](b)" not in markdown
    rows = [line.replace("\\|", "") for line in markdown.splitlines() if line.startswith("|")]
    assert [row.count("|") for row in rows] == [4, 4, 4]


def test_latex_escapes_and_groups():
    latex = to_latex(TABLE)
    assert latex.isascii()
    assert "\\input" not in latex
    assert r"5\% \$\_" in latex
    assert r"\multicolumn{1}{c}{Paper}" in latex
    assert r"\textbf{0.12 $\pm$ 0.01} & -- \\" in latex


def test_csv_has_unrounded_numbers_and_no_formula():
    table = pd.read_csv(io.StringIO(safe_table(to_frame(TABLE)).to_csv(index=False)))
    assert list(table.columns[1:]) == ["Ours: Score", "Ours: Score, deviation", "Paper: Score"]
    assert table.iloc[0, :3].tolist() == ["'" + MARKUP, 0.12345, 0.01]
