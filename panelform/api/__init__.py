"""The front door. Start with `fitting.py`, which reads top to bottom."""

from panelform.api.fitting import explain, fit
