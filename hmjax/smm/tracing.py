"""The lock that a thread holds while it traces a model. Compiling and running need none.

JAX keeps a model's trace for all threads, and works out its custom derivative rules on first use.
If two threads reach one together, the second fails with "Store occupied".
"""

import threading

tracing = threading.RLock()
