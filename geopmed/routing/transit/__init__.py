"""Earliest arrivals by timetable, for every minute of a window. Times are seconds from its start."""
