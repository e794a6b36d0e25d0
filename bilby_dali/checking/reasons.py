"""Every reason for the verdict "unreliable", with its stable code.

To add one, give `Reason` a line and hand up ``Reason.NAME(**facts)``. Its code is the name in lower case.
Users match on the codes, so a released name never changes.
"""

import re
from collections.abc import Iterable
from enum import Enum, unique


class Failure(str):
    """The text of a reason, which also knows its `code`."""

    code: str


@unique
class Reason(Enum):
    """The wording of each reason. Expansion files keep the text alone, so `coded` must still recognise it."""

    # The build and the search.
    BUILD_UNSETTLED = "the posterior was still growing out of the patches when the build stopped"
    SCAN_INCOMPLETE = "the priors on masses and spins are too wide to scan in full"
    SIGNAL_TOO_WEAK = "the signal is too weak, for priors this wide, to cover all of its posterior"
    BEYOND_EXPANSION = "{share:.0%} of the samples press beyond the region that was expanded"
    RIVAL_TEMPLATE = "a template outside the region that was expanded fits the data as well as any inside"

    # One series about one point.
    MISSED_MODE = (
        "the samples describe one mode, and the all-parameter form misses the mode at {where}; "
        "coordinates='natural' keeps it"
    )
    RIVAL_FIT = "the model fits about as well at {where}, which the series does not reach"

    # The sampler.
    RUNS_DISAGREE = "the sampler's runs do not agree with one another"
    NOT_CONVERGED = "the sampler had not converged in {names}; sampler='dali' avoids that"
    LOST_MODE = "the samples lack a mode that holds at least {share:.0%} of the posterior, near {where}"
    WRONG_EVIDENCE = "its log evidence is {gap:+.2f} from the dali sampler's, where chance allows {error:.2f}"
    TOO_FEW_TO_JUDGE = "{size:.0f} independent samples are too few to show whether a mode is missing"

    LADDER_UNSETTLED = "the search for the precessing peak was still moving when the build stopped"
    LOST_PEAK = "a point that the samples do not reach fits the data better, by {gap:.0f} in ln L"
    LOST_MIRROR = "the samples lack the mode in which the two bodies are swapped"
    UNALIGNED_STAND_IN = "a Phenom proposal has to stand in for this model, so time and phase must be sampled"
    MODES_FAIL = "the model gave no modes at {share:.1%} of its calls, although it gives a waveform there"
    UNEVEN_WEIGHTS = "{count} waveforms gave only {size:.0f} independent samples"

    # The check.
    INEXACT = "it differs from the exact likelihood ({diagnosis})"
    FALSE_TAIL = "the exact likelihood rules out its tail in {name}"

    # The audit.
    OUTSIDE_PRIOR = "the priors rule out {count} of its {total} samples"
    WRONG_PRIOR = "the sampler's log prior density differs from that of the priors, by {error:.2f} on average"
    UNREACHABLE = (
        "the sampler cannot reach {share:.0%} of {region}, near {where}, "
        "though neither the prior nor the likelihood is zero there"
    )
    WRONG_WAVEFORMS = (
        "the sampler's waveforms err by {error:.0%} in {share:.0%} of the region around the samples, "
        "near {where}"
    )
    UNBALANCED = "the samples of {names} drift under moves that would leave the true posterior as it is"
    WRONG_NORMALISATION = "its log evidence is {gap:+.2f} from what draws from the priors give"

    # The correction.
    CORRECTION_UNFINISHED = "the correction was {share:.0%} done after {calls} calls of the exact likelihood"
    FEW_SAMPLES = "the correction left only {size:.0f} independent samples"
    CORRECTION_UNSETTLED = "the correction ended before its samples had settled"
    CORRECTION_TOO_FAR = (
        "the exact posterior is so far from the polynomial's ({stages} stages) that modes may be missing "
        "and the evidence wrong"
    )

    # The data.
    EXCESS_POWER = (
        "{detector} has excess power that could move the posterior, of SNR {snr:.0f} at GPS {time:.2f} and "
        "{frequency:.0f} Hz with the best waveform taken out"
    )
    GATED_SIGNAL = "the gate in {detector} at GPS {time:.2f} covers enough signal to move the posterior"
    PSD_TOO_LOW = "the noise in {detector} has {level:.2g} times the power of its PSD where the signal is"
    SECOND_CANDIDATE = (
        "the merger stands out in {detector} alone, and another signal of SNR {snr:.0f} is at GPS {time:.2f}"
    )

    # Any other text, such as one that a user's own likelihood lists among its `doubts`.
    OTHER = "{text}"

    @property
    def code(self) -> str:
        """Its name in a report."""
        return self.name.lower()

    def __call__(self, **facts: object) -> Failure:
        """The reason, with `facts` filled in."""
        return self._failure(self.value.format(**facts))

    def _failure(self, text: str) -> Failure:
        failure = Failure(text)
        failure.code = self.code
        return failure

    def _matches(self, text: str) -> bool:
        pattern = ".*".join(map(re.escape, re.split(r"\{.*?\}", self.value)))
        return re.fullmatch(pattern, text, re.DOTALL) is not None


# Wordings that expansion files of earlier releases hold.
_FORMER_WORDINGS = {
    "no twist follows this model, and another can stand in for it only if time and phase are free": (
        Reason.UNALIGNED_STAND_IN
    ),
}


def coded(text: str) -> Failure:
    """A reason with its code, even if it comes as plain text from a file or from a likelihood's `doubts`."""
    if isinstance(text, Failure):
        return text
    if text in _FORMER_WORDINGS:
        return _FORMER_WORDINGS[text]()
    known = (reason for reason in Reason if reason is not Reason.OTHER and reason._matches(text))
    return next(known, Reason.OTHER)._failure(text)


def by_code(texts: Iterable[str]) -> dict[str, str]:
    """Plain texts under their codes, as a report holds them. Repeats are dropped."""
    grouped: dict[str, list[str]] = {}
    for failure in map(coded, dict.fromkeys(texts)):
        grouped.setdefault(failure.code, []).append(failure)
    return {code: str("; ".join(failures)) for code, failures in grouped.items()}
