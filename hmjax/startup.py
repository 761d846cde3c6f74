"""How this process began."""

import time

STARTED = time.time()

# Set by the command line if nothing has loaded JAX before it. Then no model can have been patched,
# and the code on disk is the code that runs.
code_matches_disk = False
