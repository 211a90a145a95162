"""The version, apart from the package's front page so that no stage imports that."""

__version__ = "0.3.0"
