"""The version of hmjax, and when this process loaded it."""

import time

__version__ = "0.1.0"
IMPORTED_AT = time.time()
