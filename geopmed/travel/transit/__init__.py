"""Public transport as a source of travel costs: timetables, and the streets for the walks."""
