"""The model, with plm's convention."""

from panelform.models.gmm import MODEL

GMM = MODEL
