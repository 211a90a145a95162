"""What each kind of caveat says."""

from typing import NamedTuple


class CaveatPhrases(NamedTuple):
    says: str  # to any reader, so with no option in it. `size` is its share, as a percentage
    remedy: str  # to the analyst, and understood without the former


PHRASES = {
    "demand-is-intersections": CaveatPhrases(
        "Every intersection counts as one person, so this plan is for streets, not people.",
        "To plan for people, use --population or --demand.",
    ),
    "demand-is-sampled": CaveatPhrases(
        "The demand is drawn at random along the streets, and is not people.",
        "To plan for people, use --population or --demand.",
    ),
    "demand-is-cells": CaveatPhrases(
        "Every passable cell counts as one person, so this plan is for ground, not people.",
        "To plan for people, use --population or --demand.",
    ),
    "coarse-demand": CaveatPhrases(
        "Each area's people are taken to live at one point. Spread along its streets, their mean trip changes by "
        "{size}.",
        "To spread people along their streets, leave out --no-spread.",
    ),
    "whole-units": CaveatPhrases(
        "Each area's people are taken to live at one point. Spread along its streets, their mean trip changes by "
        "{size}.",
        "A unit goes whole to one zone. For truer trips, use smaller units.",
    ),
    "coarse-gain": CaveatPhrases(
        "With each area's people spread along its streets, what the new sites gain changes by {size}.",
        "To spread people along their streets, leave out --no-spread.",
    ),
    "merged-demand": CaveatPhrases(
        "The population's cells were merged into larger squares, so each person's trip is approximate.",
        "To plan for every cell of the population, give its raster as --demand.",
    ),
    "off-street": CaveatPhrases(
        "Walking to the street is not counted. It would add {size} to the mean trip.",
        "To count the walk to the street, leave out --no-off-street.",
    ),
    "off-network": CaveatPhrases(
        "{size} of the demand has no trip: no street joins it to a site.",
        "To reach demand that is far from the main streets, see --max-snap and --min-part.",
    ),
    "no-coordinates": CaveatPhrases(
        "{size} of the demand has no trip: it has no coordinates.",
        "To serve all demand, give each of its rows a place.",
    ),
    "not-in-matrix": CaveatPhrases(
        "{size} of the demand has no trip to any open site in the table of costs.",
        "To serve all demand, add its trips to the table of --matrix.",
    ),
    "beyond-limits": CaveatPhrases(
        "{size} of the demand has no trip within the limits on walks, rides and time.",
        "To allow longer trips, see --max-walk, --max-rides and --max-trip.",
    ),
    "nobody-rides": CaveatPhrases(
        "No vehicle shortens any trip at that time, so every trip is on foot.",
        "Check the feeds, and that --depart is a time with service.",
    ),
    "timetables": CaveatPhrases(
        "Vehicles are taken to keep to their timetables, and to have room for everyone.",
        "To plan for those who are unlucky with their connections, raise --percentile.",
    ),
    "headways": CaveatPhrases(
        "For {size} of the vehicles, the timetables say only how often they run, so changes to them are approximate.",
        "Lines that run by frequency are taken to leave evenly, from the start of each period.",
    ),
    "friction": CaveatPhrases(
        "Times are modelled from a map of speeds, with no waiting for a ride. Real trips are often longer.",
        "Check that the speeds are those of these people, and of the season.",
    ),
    "beyond-barriers": CaveatPhrases(
        "{size} of the demand has no trip: water or another barrier cuts it off from every site.",
        "To reach demand on barriers and on small islands, see --max-snap and --min-part.",
    ),
    "corners": CaveatPhrases(
        "The trips of {size} of the demand pass between two barrier cells that touch at a corner.",
        "If those barriers are rivers or borders, leave out --no-seal-corners.",
    ),
    "none-in-district": CaveatPhrases(
        "{size} of the demand has no trip: it can reach no site of its own district.",
        "To let people cross a district's border, leave out --stay-in-district.",
    ),
    "drive-times": CaveatPhrases(
        "Drive times are modelled, not measured here. By day, a trip in a city can take twice as long.",
        "For truer drive times, use --observed or see --traffic.",
    ),
    "day-traffic": CaveatPhrases(
        "Drive times are modelled, not measured here. Their delays in town rest on one day's taxis in Porto.",
        "For truer drive times, use --observed or see --traffic.",
    ),
    "ferries": CaveatPhrases(
        "Ferries are left out, and {size} of the demand is cut off from the main streets.",
        "To use ferries, leave out --no-ferries.",
    ),
    "osm-features": CaveatPhrases(
        "Places were taken from OpenStreetMap, which may lack some.",
        "Check OpenStreetMap's places, or give a file in place of osm:.",
    ),
    "beyond-border": CaveatPhrases(
        "People beyond the border may use the same sites, and not all are known. If they live as densely, there is "
        "{size} less for each resident, and the loss falls on those near the border.",
        "To count the people beyond the border, give a --demand that reaches past it.",
    ),
    "worst-off": CaveatPhrases(
        "Most of the tenth who travel farthest today get no shorter trip. A mean favours the many.",
        "To give long trips more weight, use --objective fair.",
    ),
    "wide-gap": CaveatPhrases(
        "The search stopped early: a much better plan may exist.",
        "To narrow the gap, raise --time-limit or use fewer candidates.",
    ),
}
