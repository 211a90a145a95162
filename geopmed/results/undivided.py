"""Points that are divided among sites, each taken as a whole again."""

import numpy as np
import pandas as pd

from geopmed.base.arrays import heaviest, totals
from geopmed.results.result import Tables


def whole_points(drawing: Tables) -> pd.DataFrame:
    """From the table of `parts`, a row for each point: its mean costs, and the site that takes most of it."""
    if "point" not in (parts := drawing["parts"]):
        return parts
    point, weight = parts["point"].to_numpy(), parts["weight"].to_numpy(float)
    whole = parts.drop_duplicates("point").drop(columns="point").reset_index(drop=True)
    whole["weight"], share = totals(point, weight), np.where(totals(point, weight)[point] > 0, weight, 1)
    site_id = heaviest(point, parts["site_id"].to_numpy(np.int64, na_value=-1), share, len(whole))
    whole["site_id"] = pd.arrays.IntegerArray(site_id.astype(np.int64), site_id < 0)
    for name in {"cost", "cost_before", "covered"} & {*parts}:
        values = parts[name].to_numpy(float)
        counted = totals(point, share * ~np.isnan(values))
        mean = totals(point, share * np.nan_to_num(values)) / np.where(counted > 0, counted, np.nan)
        whole[name] = mean >= 0.5 if name == "covered" else mean
    return whole
