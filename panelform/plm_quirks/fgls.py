"""The model, with plm's convention."""

from panelform.models.fgls import MODEL

FGLS = MODEL
