"""The figures of Zampetaki, Liebchen, Ivlev and Löwen, PNAS 118(49) e2111142118 (2021)."""

from parsim.studies.paper.driver import FIGURES, Reproduction, plot_reproduction, reproduce

__all__ = ["FIGURES", "Reproduction", "plot_reproduction", "reproduce"]
