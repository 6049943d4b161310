"""A BMS that is built to the unit file's ratings: its board, and the firmware that runs on it."""

from .board import Board

__all__ = ["Board"]
