"""The models, with plm's convention."""

from panelform.models import heterogeneous

MEAN_GROUP, CCE = heterogeneous.MEAN_GROUP, heterogeneous.CCE
