"""Separating a folder of recordings, on this machine's cores or on a Dask cluster."""

from .folder import separate_folder
from .task import Outcome

__all__ = ["Outcome", "separate_folder"]
