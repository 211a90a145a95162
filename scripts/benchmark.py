"""Measure geopmed against its targets and peers, and print the figures.

    pip install --group bench
    GEOPMED_DATA=folder python scripts/benchmark.py [SUITE ...] [--record]

Exits with status 1 if a target is missed or a suite could not run. Run it on an otherwise idle computer.
"""

import argparse
import os
import sys
import tempfile

from benchmarks import (
    access,
    budgets,
    cities,
    country,
    defaults,
    extracts,
    fairness,
    fleets,
    harness,
    land_cover,
    large,
    models,
    public,
    questions,
    record,
    router,
    scale,
    study,
    terrain,
    transit,
    transit_growth,
    trip_sets,
    truth,
    zones,
)

SUITES = {
    suite.__name__.replace("_", "-"): suite
    for suite in (
        *(cities.speed, cities.first_use, scale.metropolis, scale.second_question, country.country, router.osrm),
        *(extracts.town_from_a_region, extracts.country_by_name, transit.transit, transit.transit_truth),
        *(transit_growth.transit_growth, terrain.terrain, study.study, study.cancel, access.access),
        *(scale.sweep, scale.dense_demand, scale.growth, cities.whole_cities, cities.samples, cities.fasterpam),
        *(cities.forest, public.orlib, public.tsplib, public.proofs),
        *(truth.truth, defaults.defaults, questions.questions),
        *(fairness.fair_and_districts, fairness.large_fair_and_districts),
        *(large.large_targets, large.large_questions, large.country_trips, large.country_cover),
        *(large.country_fewest, large.country_others),
        *(models.porto_alegre, models.san_francisco, models.spopt_rules, models.capacitated, questions.fixed_cost),
        *(budgets.budgets, zones.zones, zones.free_zones, zones.school_zones, fleets.fleets),
        *(trip_sets.trip_sets, land_cover.land_cover),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument(
        "--record", action="store_true", help="replace these suites' rows in docs/benchmarks.csv and .md"
    )
    asked = parser.parse_args()
    if unknown := set(asked.suites) - SUITES.keys():
        parser.error(f"unknown suite: {', '.join(unknown)}")
    commit = record.commit()
    with tempfile.TemporaryDirectory() as os.environ["GEOPMED_CACHE_DIR"]:
        harness.warm_up()
        results = [harness.run_suite(name, SUITES[name]) for name in asked.suites or SUITES]
    rows = record.rows_of(results, commit)
    print(f"\n{record.tally(rows)}")
    if asked.record:
        record.write(rows, list(SUITES))
    sys.exit(not all(each.is_met for each in results))
