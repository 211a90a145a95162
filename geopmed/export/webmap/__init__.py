"""The Folium map: its page, its data and its scripts."""
