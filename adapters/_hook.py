"""Runs once both rro_ng and Nevergrad are imported, in either order."""

import importlib


def register_in_nevergrad(_: object) -> None:
    # The adapter registers our names as it loads. It may itself be what is importing Nevergrad,
    # half loaded, so nothing is taken from it here.
    importlib.import_module(".nevergrad", __package__)
