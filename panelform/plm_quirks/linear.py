"""The linear and IV models, with plm's own weighting on request."""

from panelform.models import linear

LINEAR, IV = linear.LINEAR, linear.IV
