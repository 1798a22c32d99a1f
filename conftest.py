"""Settings shared by the unit tests and the notebooks that nbval runs."""

import os

# A progress bar appears only on a slow machine, so it would make stored outputs differ.
os.environ["EPILIB_PROGRESS"] = "0"
