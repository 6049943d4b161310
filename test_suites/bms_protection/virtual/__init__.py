"""A BMS that is built to the unit file's ratings: its board, and the firmware that runs on it."""

from .board import Board
from .c_board import install_board

__all__ = ["Board", "install_board"]
