"""The p-median. Other models use it only through `model.py`."""
