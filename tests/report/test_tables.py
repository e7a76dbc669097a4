"""The layout of tables as plain text."""

import pytest
from statsmodels.iolib.table import SimpleTable

from jicostats._report.tables import WIDTH, ReportTable


@pytest.mark.parametrize("repeats", [1, 12])
def test_wide_characters_take_two_places(repeats):
    rows = [["血圧" * repeats + end, "東京" * repeats, 1.5] for end in "上下"]
    table = ReportTable(
        "結果", ["Term", "群", "Slope"], [*rows, ["age", "x", 2]], "llr"
    )
    title, *lines = table.as_text().splitlines()
    assert title == " " * ((WIDTH - 4) // 2) + "結果"
    assert {len(line.encode("shift_jis")) for line in lines} == {WIDTH}
    assert "上" in lines[3]
    assert "下" in lines[4]


def test_a_table_looks_like_one_of_statsmodels():
    header, rows = ["Term", "Slope"], [["x" * (WIDTH - 6), "1.525"], ["age", "-20"]]
    theirs = SimpleTable(rows, title="Title", data_aligns="lr")
    ours = ReportTable("Title", header, rows).as_text().splitlines()
    assert ours[:2] + ours[4:] == [x.rstrip() for x in theirs.as_text().splitlines()]
    assert ours[2:4] == ["Term".ljust(WIDTH - 5) + "Slope", "-" * WIDTH]
