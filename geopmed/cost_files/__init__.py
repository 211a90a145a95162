"""Problems with no geography, for `geopmed solve`: benchmark files and cost tables."""
