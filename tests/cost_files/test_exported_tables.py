"""Cost tables as other programs export them. In each, the best single site is the second, at a total of 12."""

import json
import zipfile

import pandas as pd
import pytest
from towns import in_process

PAIRS = [(o, d, cost) for d, costs in ((1, (9, 8, 7)), (2, (5, 4, 3))) for o, cost in enumerate(costs, 1)]


@pytest.fixture
def solve(tmp_path):
    def run(table, *arguments):
        if isinstance(table, str):
            (tmp_path / "costs.csv").write_text(table)
        result = in_process(
            "solve", tmp_path / "costs.csv" if isinstance(table, str) else table, "-p", 1, "--json", *arguments
        )
        if result.exit_code:
            return result.stderr
        found = json.loads(result.stdout)
        return found["objective"], str(found["sites"][0]), *found["warnings"]

    return run


def rows(header, row):
    return "\n".join([header, *(row.format(*pair) for pair in PAIRS)])


def test_numeric_ids_are_no_candidate(solve):
    body = ",north,south\n1,9,5\n2,8,4\n3,7,3\n"
    assert solve(f"GEOID{body}") == solve(f"cod_setor{body}") == (12, "south")
    assert '--origin-column "parish"' in solve(f"parish{body}")
    assert solve(f"parish{body}", "--origin-column", "parish") == (12, "south")
    assert solve(f"west{body}", "--origin-column", "") == (6, "west")
    assert solve("site1,site2,site3\n1,9,5\n2,8,4\n3,7,3\n") == (6, "site1")


def test_three_digits_after_a_comma_are_in_doubt(solve):
    table = "id;a;b\nx;9,000;5,500\ny;8,000;3,250\nz;7,000;3,250\n"
    assert "--decimal" in solve(table)
    assert (solve(table, "--decimal", ","), solve(table, "--decimal", ".")) == ((12, "b"), (12_000, "b"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("ObjectID,OriginID,DestinationID,DestinationRank,Total_Minutes", "7,{},{},1,{}"),
        ("FacilityID,IncidentID,Total_Length", "{1},{0},{2}"),
        ("site_id,demand_id,km", "{1},{0},{2}"),
        ("IN_FID,NEAR_FID,NEAR_DIST,NEAR_RANK", "{},{},{},1"),
    ],
)
def test_columns_of_arcgis_and_of_textbooks(solve, header, row):
    assert solve(rows(header, row)) == (12, "2")


def test_a_second_column_of_costs_is_never_passed_over_in_silence(solve):
    assert "--cost-column" in solve(rows("OriginID,DestinationID,Total_Minutes,Total_Miles", "{},{},{},1"))
    total, site, warning = solve(rows("from_id,to_id,distance,duration", "{},{},{},1"))
    assert (total, site) == (12, "2") and "not 'duration'" in warning


@pytest.mark.parametrize("back", ["", "b,a,5\nc,b,7\nc,a,12\n"])
def test_a_table_among_the_same_places_need_not_list_the_obvious(solve, back):
    total, site, warning = solve(f"origin,destination,cost\na,b,5\nb,c,7\na,c,12\n{back}")
    assert (total, site, "same both ways" in warning) == (12, "b", not back)


def test_parquet_and_zip(solve, tmp_path):
    table = pd.DataFrame(PAIRS, columns=["from_id", "to_id", "travel_time"])
    table.to_parquet(tmp_path / "costs.parquet")
    with zipfile.ZipFile(tmp_path / "costs.zip", "w") as archive:
        archive.writestr("costs.csv", table.to_csv(index=False))
        archive.writestr("README.txt", "Minutes on foot.")
    assert solve(tmp_path / "costs.parquet") == solve(tmp_path / "costs.zip") == (12, "2")


def test_a_column_of_notes_in_a_matrix_is_named_and_left_out(solve):
    total, site, warning = solve("id,a,b,note\nx,9,5,near\ny,8,4,far\nz,7,3,new\n")
    assert (total, site) == (12, "b") and "'note'" in warning
