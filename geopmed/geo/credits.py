"""The words in which public data asks to be credited."""

OSM_CREDIT = "© OpenStreetMap contributors"
POPULATION_CREDIT = (
    "Population: GHS-POP R2023A, European Commission JRC (Schiavina, Freire, Carioli and MacManus, 2023)"
)
