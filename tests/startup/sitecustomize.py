"""Python runs this first in each process that a test starts, since conftest.py puts it on the path.

Such a process lives for seconds. Once torch is loaded, a third of them would go on looking for cycles.
"""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)  # registered first, so it runs after every other exit handler
