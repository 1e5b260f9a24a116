"""Difference in differences for a treatment that units adopt at different times."""

from panelform.models.did.model import MODEL as MODEL
