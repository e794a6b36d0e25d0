"""Jobs for the tests of the workers, in a module that a Dask worker can import."""

import logging
import os
import signal
import time


def square_or_die(number):
    if number < 0:
        time.sleep(0.3)  # Until healthy tasks are queued behind this one.
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


def saved_hubble_constant(cosmology, redshift, _):
    import json

    from bilby.core.utils import BilbyJsonEncoder, decode_bilby_json

    text = json.dumps([cosmology, redshift], cls=BilbyJsonEncoder)
    return json.loads(text, object_hook=decode_bilby_json)[0].H0.value


class CountsUnpickling:
    """An owner that knows how many of its kind this process has unpickled."""

    count = 0

    def __init__(self):
        self.factor = 10

    def __setstate__(self, state):
        vars(self).update(state)
        CountsUnpickling.count += 1


def multiply(owner, number):
    time.sleep(0.01)
    return owner.factor * number, os.getpid(), owner.count


def die_at(owner, number, fatal, flag=None):
    """Kill this process at the `fatal` number: every time, or only until the file `flag` exists."""
    if number == fatal and not (flag and flag.exists()):
        if flag:
            flag.touch()
        time.sleep(0.02)
        os._exit(1)
    return number


def divide(owner, number):
    return 1 / number


def hubble_constant(owner):
    from bilby.gw.cosmology import get_cosmology

    return get_cosmology().H0.value


MODEL_LOGGER = logging.getLogger("lalsimulation.toy")


def warn_as_a_model(owner, spin):
    MODEL_LOGGER.warning(f"No waveform at a spin of {spin}")
