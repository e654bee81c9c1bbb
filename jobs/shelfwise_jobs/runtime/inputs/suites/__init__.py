"""Great Expectations suites: the contracts' and a retailer's own.

Great Expectations takes seconds to import, so `gate` is the only way in, and it imports the rest when needed.
"""

from shelfwise_jobs.runtime.inputs.suites.gate import Gate

__all__ = ["Gate"]
