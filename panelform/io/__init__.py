"""Files and other libraries' frames to a pandas DataFrame."""

from panelform.io.arrow import foreign_columns
from panelform.io.files import column_names, read, to_frame
from panelform.io.lazy import large_folder
