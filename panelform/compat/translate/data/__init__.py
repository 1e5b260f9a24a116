"""The steps that make and change frames: base R's, the tidyverse's and data.table's."""
