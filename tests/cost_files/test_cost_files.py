import json

import pytest
from towns import in_process

pytestmark = pytest.mark.quick

PAIRS = [("01", "a", 1.5), ("01", "b", 9), ("02", "a", 7), ("02", "b", 2), ("03", "a", 4), ("03", "b", 3)]
TSP = "NAME : t\nDIMENSION : 3\nEDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 1.9e0 0\n3 1.9 2.9\nEOF\n"
PMEDCAP = " 2\n 1 0\n 1 1 9\n 1 0 0 1\n 2 9\n 3 2 5\n 1 0 0 4\n 2 1 1 3\n 3 9 2 2\n"


@pytest.fixture
def run(tmp_path):
    def solve(content, *arguments, name="costs.csv"):
        (tmp_path / name).write_bytes(content.encode())
        result = in_process("solve", tmp_path / name, "--gap", 0, "--json", *arguments)
        return json.loads(result.stdout) if result.exit_code == 0 else (result.exit_code, result.stderr)

    return solve


def rows(header, pattern="{},{},{}"):
    return "\n".join([header, *(pattern.format(*pair) for pair in PAIRS)])


def test_or_library_takes_the_last_of_duplicate_edges(run):
    summary = run(" 3 3 1 \r\n 1 2 5\r\n 2 3 4\r\n 2 1 30\r\n", name="pmed.txt")
    assert (summary["objective"], summary["sites"], summary["status"]) == (34, [2], "optimal")


def test_tsplib_costs_are_floored(run):
    assert run(TSP, "-p", 1, name="t.tsp")["objective"] == 1 + 2


def test_capacitated_formats_do_not_weigh_costs_by_demand(run):
    assert run(PMEDCAP, "--instance", 2, name="cap.txt")["objective"] == 8
    assert run("3 2\n0 0 5 4\n1 1 5 3\n9 2 5 2\n", name="SJC.dat")["objective"] == pytest.approx(65**0.5)


@pytest.mark.parametrize(
    "content",
    [
        rows("origin_id,destination_id,entry_cost,network_cost,exit_cost,total_cost", "{},{},0,99,0,{}"),
        rows("InputID,TargetID,Distance"),
        rows("from_id,to_id,travel_time_p50"),
        rows("start_vid;end_vid;agg_cost", "{};{};{}").replace(".", ","),
        "Matriz de custos\n\n" + rows("Origem,Destino,Custo"),
        ",a,b\n01,1.5,9\n02,7,2\n03,4,3\n",
        "id\ta\tb\n01\t1,5\t9\n02\t7\t2\n03\t4\t3\n",
        "a,id,b,Total\n1.5,x01,9,10.5\n7,x02,2,9\n4,x03,3,7\n",
        "id,a,b\n01,1.5,9\n02,7,2\n03,4,3\nTotal,12.5,14\n",
    ],
    ids=range(9),
)
def test_cost_tables_keep_their_ids(run, content):
    summary = run(content, "-p", 1)
    assignment = {row.removeprefix("x"): site for row, site in summary["assignment"].items()}
    assert (summary["objective"], assignment) == (12.5, {"01": "a", "02": "a", "03": "a"})


@pytest.mark.parametrize(
    ("content", "name"),
    [("1.5,9\n7,2\n4,3\n", "m.csv"), ("1.5 9\n7  2\n4 3\n", "m.txt"), ("a,b\n1.5,9\n7,2\n4,3", "m.csv")],
)
def test_a_bare_matrix(run, content, name):
    assert run(content, "-p", 1, name=name)["objective"] == 12.5


def test_weights_from_a_column_or_a_file(run, tmp_path):
    weighted = "from,to,cost,weight\n" + "\n".join(f"{a},{b},{c},{5 if a == '02' else 1}" for a, b, c in PAIRS)
    assert run(weighted, "-p", 1)["objective"] == 22
    assert run(weighted.replace("from,to", "tract,store"), "-p", 1)["objective"] == 22
    assert run("id,a,b,pop\n01,1.5,9,1\n02,7,2,5\n03,4,3,1", "-p", 1, "--weight", "pop")["objective"] == 22
    for weights in "tract,people\n03,1\n02,5\n01,1\n", "1\n5\n1\n":
        (tmp_path / "w.csv").write_text(weights)
        assert run(rows("from,to,cost"), "-p", 1, "--weights", tmp_path / "w.csv")["objective"] == 22


def test_absent_and_blank_pairs_are_unreachable(run):
    for gap in "", "01,a,NULL\n", "01,a,\n":
        summary = run("from,to,cost\n" + gap + rows("").replace("01,a,1.5", ""), "-p", 1)
        assert (summary["sites"], summary["objective"]) == (["b"], 14) and "unreachable" in summary["warnings"][0]


def test_existing_sites_and_the_forest_method(run):
    assert run(rows("from,to,cost"), "-p", 1, "--existing", "b")["objective"] == 6.5
    summary = run(TSP, "-p", 2, "--method", "forest", name="t.tsp")
    assert (summary["forest"]["crc"], summary["forest"]["li1"], summary["forest"]["li2"]) == (1, 1, 1)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (rows("from,to,cost").replace(",9", ",NaN"), "c.csv", "'cost' holds NaN in row(s) 3"),
        (rows("from,to,cost").replace(",9", ",-9"), "c.csv", "negative number in row 3"),
        (rows("from,to,cost").replace(",9", ",far"), "c.csv", "no number in row 3 ('far')"),
        (rows("from,to,cost") + "\n01,a,8", "c.csv", "row(s) 2 another cost"),
        (rows("home,shop,distance"), "c.csv", "--origin-column"),
        ("from,to,cost\n01,a,\n02,a,3", "c.csv", "in reach of demand 01"),
        ("3 3 1\n1 2 5\n2 3 4\n", "p.txt", "announces 3 lines of data but has 2"),
        ("3 2 1\n1 2 5\n2 9 4\n", "p.txt", "line 3"),
        (TSP.replace("EUC_2D", "GEO"), "t.tsp", "GEO"),
        (TSP.replace("1.9 2.9", "x 2"), "t.tsp", "line 7"),
        (PMEDCAP, "cap.txt", "--instance"),
        (rows("").replace("a", "1").replace("b", "2"), "c.csv", "rows of pairs, not a matrix"),
    ],
    ids=range(12),
)
def test_faults_are_named(run, content, name, message):
    status, error = run(content, "-p", 1, name=name)
    assert status == 2 and message in error


def test_published_optima(data):
    def objective(file, *arguments):
        return json.loads(in_process("solve", data / "bench" / file, "--gap", 0, "--json", *arguments).stdout)[
            "objective"
        ]

    assert objective("orlib/pmed1.txt") == 5819
    assert objective("orlib/pmedcap1.txt", "--instance", 1) == 713
    assert objective("tsplib/rl1304.tsp", "-p", 10) == 2134295
    stores = "spopt/SF_network_distance_candidateStore_16_censusTract_205_new.csv"
    assert objective(stores, "-p", 4) == pytest.approx(2848268129.7145, abs=1e-3)
