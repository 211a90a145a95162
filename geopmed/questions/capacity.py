"""The shortest mean trip when each site can take only so much."""

from geopmed.questions.median import MeanTrip


class CapacitatedMedian(MeanTrip):
    solver = "capacity.model"
    needs, per_site = ("p", "capacity"), ("capacity",)
    goes_to_nearest = False
