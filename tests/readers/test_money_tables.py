"""The tables of sizes and of years, as people save them."""

import pytest

from geopmed import InputError
from geopmed.api.investment_tables import read_sizes, read_years
from geopmed.readers.options import Reading


def saved(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text, "utf-8")
    return path


@pytest.mark.parametrize(
    ("small", "large", "currency"),
    [
        ("900000", "1800000", None),
        ("R$ 900.000,00", "R$ 1.800.000,00", "R$"),
        ("R$\N{NO-BREAK SPACE}900.000", " R$1.800.000 ", "R$"),
        ("$900,000.00", "$1,800,000.00", "$"),
        ("900 000 €", "1 800 000,00 €", "€"),
        ("MWK 900,000", "1800000", "MWK"),
        ("900.000,00", "1,8E+06", None),
    ],
)
def test_money_is_read_as_it_is_written(small, large, currency, tmp_path):
    text = f"Portes das UBS\n\nName;Capacity;Cost;Action\nI;3000;{small};\n;;;\nII;6000;{large}; Ampliar\nTOTAL;9000;;"
    table = read_sizes(saved(tmp_path, text), Reading())
    assert (table.names, table.cost.tolist(), table.currency) == (["I", "II"], [900_000, 1_800_000], currency)
    assert table.enlarges.tolist() == [False, True]


def test_beside_a_currency_three_digits_are_thousands_in_the_capacity_too(tmp_path):
    table = read_sizes(saved(tmp_path, "name;capacity;cost\nI;3.000;R$ 900.000\n"), Reading())
    assert (table.capacity.tolist(), table.cost.tolist()) == ([3000], [900_000])


def test_years_are_put_in_order_and_keep_the_demand_of_the_year_before(tmp_path):
    text = "year;budget;weight\n2029;R$ -;\n2027;R$ 5,50;\n2028;R$ 1,00;pop28\n"
    table = read_years(saved(tmp_path, text), Reading())
    assert (table.years, table.budgets.tolist()) == ([2027, 2028, 2029], [5.5, 1, 0])
    assert table.columns == [None, "pop28", "pop28"]


def test_a_column_that_may_be_missing_is_found_under_a_near_name(tmp_path):
    assert read_sizes(saved(tmp_path, "name,capacity,cost,Acao\nI,1,1,ampliar\n"), Reading()).enlarges.all()
    assert read_years(saved(tmp_path, "year,budget,weights\n2027,1,pop\n"), Reading()).columns == ["pop"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name;capacity;cost\nUBS I;1;1\nubs  i;2;2", "repeated size in rows 2 .*, 3"),
        ("name;cost\nI;1", "no column 'capacity'"),
        ("name;capacity\nI;1", "no column 'cost'"),
        ("name;capacity;cost\nI;1;-5", "'cost' is negative in row 2"),
        ("name;capacity;cost\nI;1;-R$ 5,00", "'cost' is negative in row 2"),
        ("name;capacity;cost\nI;1;R$ -5,00", "'cost' is negative in row 2"),
        ("name;capacity;cost\nI;1;", "'cost' is blank in row 2"),
        ("name;capacity;cost\nI;0;1", "'capacity' is zero in row 2"),
        ("name;capacity;cost\n;1;1", "'name' is blank in row 2"),
        ("name;capacity;cost\nI;1;1,8 MIL", "text that is no number"),
        ("name;capacity;cost\nI;1;900.000", "--decimal"),
        ("name;capacity;cost\nI;3.000;5.25", "--decimal"),
        ("name;capacity;cost\nI;1;R$ 5\nII;2;US$ 5", "several currencies"),
        ("name;capacity;cost;action\nI;1;1;close", "neither build nor enlarge in row 2"),
        ("name;capacity;cost\n", "no rows|0 rows"),
        ("year;budget\n2027;1\n2027;2", "repeated year in rows 2 .*, 3"),
        ("year;weight\n2027;a", "no column 'budget'"),
        ("year;budget\n2027;-1", "'budget' is negative"),
        ("year;budget\n2027,5;1", "no whole number"),
        ("year;budget\n" + "".join(f"{year};1\n" for year in range(31)), "takes 1 to 30"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(text, said, tmp_path):
    with pytest.raises(InputError, match=said):
        (read_years if text.startswith("year") else read_sizes)(saved(tmp_path, text), Reading())
