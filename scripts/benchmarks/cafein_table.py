"""cafein's table of times, from the files to Parquet. It may run in a Python of its own, so it imports nothing of ours.

python cafein_table.py OUTPUT STREETS CELLS DEPARTURE FEED...
"""

import sys

import cafein
import geopandas as gpd
import pandas as pd

if __name__ == "__main__":
    output, streets, cells, departure, *feeds = sys.argv[1:]
    # Changes of up to 1,000 m, and none of what only its other outputs need.
    lean = {"max_walking_time": 1000 / 60, "trip_distances": False, "street_modes": ()}
    network = cafein.TransportNetwork.from_gtfs(feeds, osm_pbf=streets, walking_speed_kmph=3.6, **lean)
    table = pd.read_csv(cells)
    points = gpd.GeoDataFrame(table[["id"]], geometry=gpd.points_from_xy(table["lon"], table["lat"]), crs=4326)
    limits = {"max_rides": 3, "max_walking_time": 30, "walking_speed_kmph": 3.6}
    times = cafein.TravelTimeMatrix(
        network, points, points, departure, departure_time_window=60, percentiles=[50], **limits
    )
    pd.DataFrame(times).to_parquet(output)
    print(cafein.__version__)
