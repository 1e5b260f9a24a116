"""The first home of `synthetic_did`, which programs may still import from here."""

from panelform.treatment.synthetic import synthetic_did  # noqa: F401
