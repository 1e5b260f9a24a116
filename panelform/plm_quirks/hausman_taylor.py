"""The model, with plm's convention."""

from panelform.models.hausman_taylor import MODEL

HAUSMAN_TAYLOR = MODEL
