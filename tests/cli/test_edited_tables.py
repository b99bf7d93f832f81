"""`links -o` and `estimate -o` replace a table only if it is as they wrote it."""

import pytest

LINKS = (
    "a_device,a_interface,b_device,b_interface,a_to_b_bps,b_to_a_bps\n"
    "a,et1,b,et1,{0},{0}\na,et9,,,{0},{0}\nb,et9,,,{0},{0}\n"
)


@pytest.fixture(params=["links", "estimate"])
def write_table(request, monplace, tmp_path):
    def run_command(load_bps):
        (source := tmp_path / "source.csv").write_text(LINKS.format(load_bps))
        return monplace(request.param, source, "-o", tmp_path / "table.csv")

    return run_command


def test_unedited_table_is_replaced(write_table, tmp_path):
    assert write_table(1000).code == 0
    first = (tmp_path / "table.csv").read_text()
    assert write_table(2000).code == 0
    assert (tmp_path / "table.csv").read_text() != first


def test_edited_table_is_kept(write_table, tmp_path):
    write_table(1000)
    table = tmp_path / "table.csv"
    table.write_text(edited := table.read_text().replace("et9", "et8"))
    result = write_table(1000)
    assert (result.code, table.read_text()) == (2, edited)
    assert "was edited" in " ".join(result.err.split())


def test_table_without_a_digest_is_replaced_only_by_equal_content(write_table, tmp_path):
    write_table(1000)
    (tmp_path / ".table.csv.sha256").unlink()
    assert write_table(2000).code == 2
    assert write_table(1000).code == 0
