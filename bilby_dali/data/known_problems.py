"""What published analyses of an event did to its data, which GWOSC's records do not say.

Each entry comes from the public source that is named beside it, and the warnings name it too.
"""

from collections.abc import Collection, Mapping

#: The default release of these events holds a loud glitch. This version of the strain has it removed.
CLEANED_VERSIONS = {"GW170817": 2}
# The detectors from which a glitch was subtracted, by the release that holds the cleaned frames.
_SUBTRACTED: dict[str, dict[str, tuple[str, ...]]] = {
    "dcc.ligo.org/LIGO-T2000470": dict.fromkeys(
        (
            *("GW190413_134308", "GW190424_180648", "GW190503_185404", "GW190513_205428"),
            *("GW190514_065416", "GW190701_203306", "GW190924_021846"),
        ),
        ("L1",),
    ),
    "dcc.ligo.org/LIGO-T1900685": {"GW190425_081805": ("L1", "V1")},
    "zenodo.org/record/5546680": {
        "GW191105_143521": ("V1",),
        "GW191109_010717": ("H1", "L1"),
        "GW191113_071753": ("H1",),
        "GW191127_050227": ("H1",),
        "GW191219_163120": ("H1", "L1"),
        "GW200105_162426": ("L1",),
        "GW200115_042309": ("L1",),
        "GW200129_065458": ("L1",),
    },
    "zenodo.org/records/16857060": {"GW230606_004305": ("H1",), "GW231123_135430": ("H1",)},
}
# In Hz, from the configurations of the 4-OGC catalogue (github.com/gwastro/4-ogc).
_RAISED_CUT_OFFS = {
    "GW170608_020116": {"H1": 30, "L1": 30},
    "GW190725_174728": {"H1": 41},
    "GW190727_060333": {"L1": 50},
    "GW190814_211039": {"L1": 30},
    "GW200115_042309": {"H1": 25, "L1": 25, "V1": 25},
}


def glitch_notes(names: Collection[str], detectors: Collection[str]) -> list[str]:
    """A warning if the event with these names needs cleaned frames for any of `detectors`."""
    return [
        f"Published analyses of this event subtracted a glitch from {detector}, which GWOSC's strain may "
        f"still hold. Pass the cleaned frames (see {release}) with --strain and --channel."
        for release, events in _SUBTRACTED.items()
        for event, affected in events.items()
        for detector in affected
        if _is_named(event, names) and detector in detectors
    ]


def cut_off_notes(names: Collection[str], minimum_frequencies: Mapping[str, float]) -> list[str]:
    """A warning if some detectors' bands start below where a published analysis started them."""
    notes = []
    for event, cut_offs in _RAISED_CUT_OFFS.items():
        raised = {
            name: start for name, start in cut_offs.items() if minimum_frequencies.get(name, start) < start
        }
        if raised and _is_named(event, names):
            bands = " and ".join(f"{name} below {start} Hz" for name, start in raised.items())
            flags = " ".join(f"--minimum-frequency {name}:{start}" for name, start in raised.items())
            notes.append(
                f"Published analyses of this event (4-OGC) left out {bands}. To do the same, add {flags}."
            )
    return notes


def _is_named(full_name: str, names: Collection[str]) -> bool:
    # The earlier events are listed without their time of day.
    return full_name in names or full_name.split("_")[0] in names
