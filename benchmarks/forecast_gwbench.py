"""Fisher forecasts against gwbench's, on the same waveform and noise curve: agreement and CPU time.

python -m benchmarks.forecast_gwbench [--python PATH]

gwbench is no dependency. PATH is an interpreter that has it: pip install gwbench, with numpy, scipy, sympy,
mpmath, dill, joblib, numdifftools, astropy, pandas and lalsuite. That interpreter runs this file too.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

APPROXIMANT, LOW, HIGH = "IMRPhenomXAS", 5.0, 1024.0
STEP = 1 / 16  # Hz, of gwbench's uniform grid
ROWS = 40  # of ours, since one is too quick to time
NAMES = dict(Mc="chirp_mass", chi1z="chi_1", chi2z="chi_2", DL="luminosity_distance", iota="theta_jn")
NAMES |= dict(ra="ra", dec="dec", psi="psi")


def with_gwbench(job):
    from gwbench import Network, utils

    source, ratio = job["source"], job["source"]["mass_ratio"]
    parameters = {theirs: source[ours] for theirs, ours in NAMES.items()}
    parameters |= dict(
        eta=ratio / (1 + ratio) ** 2, tc=0.0, phic=0.0, chi1x=0.0, chi1y=0.0, chi2x=0.0, chi2y=0.0
    )
    parameters["ra"] += 7.292115855e-05 * utils.tc_offset - job["sidereal_time"]
    times = []
    for _ in range(2):
        began = time.process_time()
        network = Network([f"own_{site}" for site in "HLV"], logger_level="ERROR")
        network.set_net_vars(
            wf_model_name="lal_bbh",
            wf_other_var_dic=dict(approximant=APPROXIMANT, fRef=20.0),
            f=np.arange(LOW, HIGH, STEP),
            inj_params=parameters,
            deriv_symbs_string="Mc eta chi1z chi2z DL tc phic iota ra dec psi",
            use_rot=True,
            user_psds={"own": dict(psd_file=job["psd"], is_asd=False)},
        )
        # Its optional analytic derivatives in the angles disagree with these, its own numerical ones.
        network.calc_errors(only_net=True, derivs="num", step=1e-6)
        times.append(time.process_time() - began)
    found = {f"{ours}_fisher_error": float(network.errs[theirs]) for theirs, ours in NAMES.items()}
    found["mass_ratio_fisher_error"] = float(network.errs["eta"]) * (1 + ratio) ** 3 / (1 - ratio)
    found |= dict(network_snr=float(network.snr), fisher_sky_area_90=float(network.errs["sky_area_90"]))
    return found, min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        return print(json.dumps(with_gwbench(arguments.job)))

    import bilby
    import lal

    from bilby_dali import forecast

    from .forecast_population import BBH

    psd = str(Path(bilby.gw.detector.__file__).parent / "noise_curves/ET_D_psd.txt")
    sites = ["H1", "L1", "V1"]
    options = dict(method="fisher", psd=dict.fromkeys(sites, psd), waveform_approximant=APPROXIMANT)
    options |= dict(minimum_frequency=LOW, maximum_frequency=HIGH)
    for label, source in (("Heavy", BBH), ("Light, 20 minutes long", BBH | dict(chirp_mass=3.0))):
        job = dict(
            source=source, psd=psd, sidereal_time=lal.GreenwichMeanSiderealTime(source["geocent_time"])
        )
        command = [arguments.python, __file__, "--job", json.dumps(job)]
        theirs, their_time = json.loads(subprocess.check_output(command, text=True).splitlines()[-1])
        ours = forecast(source, sites, **options).iloc[0]
        began = time.process_time()
        forecast([source] * ROWS, sites, **options)
        our_time = (time.process_time() - began) / ROWS
        print(label)
        for name, value in theirs.items():
            print(
                f"  {name:34} ours {ours[name]:11.5g}  gwbench {value:11.5g}  {ours[name] / value - 1:+7.2%}"
            )
        print(f"  CPU: ours {our_time:.3f} s, gwbench {their_time:.2f} s, {their_time / our_time:.0f} times")


if __name__ == "__main__":
    main()
