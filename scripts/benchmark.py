"""Measure geopmed against its targets and peers. Prints Markdown tables; docs/benchmarks.md holds the results.

    pip install --group bench
    GEOPMED_DATA=folder python scripts/benchmark.py [SUITE ...]

Exits with status 1 if a target is missed. Run it on an otherwise idle computer.
"""

import argparse
import sys

from benchmarks import cities, harness, models, public, questions, scale, truth

SUITES = {
    suite.__name__.replace("_", "-"): suite
    for suite in (
        *(cities.speed, cities.first_use, cities.samples, cities.whole_cities, cities.fasterpam, cities.forest),
        *(
            public.orlib,
            public.tsplib,
            models.san_francisco,
            models.spopt_rules,
            models.capacitated,
            models.porto_alegre,
        ),
        *(
            scale.sweep,
            scale.metropolis,
            scale.dense_demand,
            scale.growth,
            truth.truth,
            questions.fixed_cost,
            questions.questions,
        ),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    names = parser.parse_args().suites or list(SUITES)
    if unknown := set(names) - SUITES.keys():
        parser.error(f"unknown suite: {', '.join(unknown)}")
    harness.warm_up()
    for name in names:
        print(f"\n## {name}\n", flush=True)
        SUITES[name]()
    sys.exit(any(not met for met in harness.verdicts))
