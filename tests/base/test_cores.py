import json
import os
import subprocess
import sys

from towns import SAMPLE

PROGRAM = """
import json, sys, geopmed
asked = {"network": sys.argv[1], "sample": 900, "mode": "walk", "p": 7, "time_limit": None, "memory": "60MB"}
covering, spaced = {"objective": "coverage", "within": 250, "gap": 0.02}, {"spacing": 450, "gap": 0.02}
for more in {}, covering, spaced, {"memory": "15MB"}:
    plan = geopmed.site(**asked | more)
    figures = [plan.summary.get(name) for name in ("strategy", "objective", "lower_bound", "upper_bound")]
    print(json.dumps([*figures, plan.sites.geometry.to_wkt().tolist()]))
"""


def test_the_plan_and_its_bound_are_the_same_on_any_number_of_cores():
    def plans(threads):
        line, variables = (
            [sys.executable, "-c", PROGRAM, SAMPLE["network"]],
            os.environ | {"NUMBA_NUM_THREADS": threads},
        )
        return list(map(json.loads, subprocess.check_output(line, env=variables, timeout=900).splitlines()))

    alone = plans("1")
    assert {plan[0] for plan in alone} == {"matrix", "sweeps"}
    assert plans("2") == alone == plans("7")
