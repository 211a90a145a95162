"""What the sites layer and the maps call a line or a stop."""

import pandas as pd

LIST_MARK = "; "  # between the names in one cell


def label_of(table: pd.DataFrame, *columns: str) -> pd.Series:
    """For each row, the first of these columns that is not blank."""
    labels = pd.Series(pd.NA, table.index, "string")
    for column in columns:
        labels = labels.fillna(table[column].astype("string").str.strip().replace("", pd.NA))
    return labels.fillna("").str.replace(LIST_MARK, ", ")


def line_labels(routes: pd.DataFrame) -> pd.Series:
    """A map finds a site's lines by these."""
    return label_of(routes, "name", "long_name", "route_id")
