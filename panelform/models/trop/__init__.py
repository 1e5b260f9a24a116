"""The triply robust panel estimator of Athey, Imbens, Qu and Viviano (2025)."""

from panelform.models.trop.model import MODEL
