# SPDX-License-Identifier: GPL-2.0-only
"""How each of the rig's commands starts and ends."""

import os
import signal
import sys
from collections.abc import Callable
from typing import NoReturn

from . import guest, host


def run(name: str, main: Callable[[], int], failure: int = 1) -> NoReturn:
    # Unwind on these too, so that guests and temporary files go with us.
    for number in signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, lambda caught, _: sys.exit(128 + caught))
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except BrokenPipeError:
        os._exit(128 + signal.SIGPIPE)  # a flush at exit would fail again
    except (host.RigError, OSError) as error:
        host.say(f"{name}: {error}")
        sys.exit(error.status if isinstance(error, guest.GuestError)
                 else failure)
