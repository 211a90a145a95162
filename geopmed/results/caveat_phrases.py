"""What each kind of caveat says. `size` is its share, as a percentage."""

PHRASES = {
    "demand-is-intersections": (
        "Every intersection counts as one person, so this plan is for streets, not people. "
        "Use --population or --demand."
    ),
    "demand-is-sampled": (
        "The demand is drawn at random along the streets, and is not people. Use --population or --demand."
    ),
    "coarse-demand": (
        "Each area of demand stands at one point. Spread along its streets, the mean trip changes by {size}. "
        "Use --spread."
    ),
    "coarse-gain": (
        "With each area of demand spread along its streets, what the new sites gain changes by {size}. Use --spread."
    ),
    "off-street": (
        "The way between each point and its street is left out. It would add {size} to the mean trip. Use --off-street."
    ),
    "off-network": (
        "{size} of the demand has no trip: it is far from a street, or has no route to a site. "
        "See --max-snap and --min-part."
    ),
    "not-in-matrix": "{size} of the demand has no cost to any open site in the table given with --matrix.",
    "drive-times": (
        "Drive times are modelled, not measured here; a city by day can take twice as long as routers say. "
        "Use --observed, or see --traffic."
    ),
    "ferries": "Ferries are left out, and {size} of the demand is cut off from the main streets. Use --ferries.",
    "osm-features": (
        "Places were taken from OpenStreetMap, which may lack some. Check them, or give a file in place of osm:."
    ),
    "wide-gap": (
        "The search stopped early, with a wide gap: a much better plan may exist. "
        "Raise --time-limit, or use fewer candidates."
    ),
}
