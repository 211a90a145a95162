"""Conversions that need no projection."""

METRES_A_DEGREE = 111_200  # of latitude, to half a percent
WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
