"""Synthetic difference in differences, and the synthetic control."""

from panelform.models.sdid.model import MODEL as MODEL
