"""All that the layers use of panelform's own fits and tools: its public interface."""

from panelform.api import fit as fit
from panelform.io import read as read
from panelform.results import Result as Result
from panelform.tools.describe import describe as describe
