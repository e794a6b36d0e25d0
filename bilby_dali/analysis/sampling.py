"""Building the likelihood of a plan, and running a sampler on it."""

import copy
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bilby
import numpy as np
import pandas as pd
from bilby.gw.result import CBCResult

from ..checking.checkpoint import checkpoint_path
from ..core.digest import digest
from ..plugin.likelihood import DALIGravitationalWaveTransient
from ..plugin.results import correct
from .folder import save_result, workspace
from .options import Options
from .plan import Plan, Report


def build_likelihood(plan: Plan, options: Options) -> DALIGravitationalWaveTransient:
    """The likelihood of a plan, with its expansion built."""
    return DALIGravitationalWaveTransient(
        plan.interferometers,
        plan.generator,
        priors=copy.deepcopy(plan.priors),
        fiducial_parameters=options.fiducial_parameters,
        order=options.order,
        coordinates=options.coordinates,
        seed=options.seed,
        npool=options.npool,
        **plan.frames,
    )


def sample(
    likelihood: DALIGravitationalWaveTransient, plan: Plan, options: Options, outdir: Path, report: Report
) -> CBCResult:
    """A result with its verdict."""
    priors = copy.deepcopy(plan.priors)
    sampler = options.sampler.lower()

    def run_sampler(folder: str | Path, **settings: Any) -> CBCResult:
        bilby.core.utils.random.seed(options.seed)
        with _quick_package_lists():
            return bilby.run_sampler(
                likelihood,
                priors,
                sampler=sampler,
                outdir=str(folder),
                label=plan.label,
                save=False,
                result_class=CBCResult,
                **{"npool": options.npool} | settings | dict(options.sampler_kwargs),
            )

    if sampler == "dali":  # It writes only a checkpoint, which must outlive a kill.
        return run_sampler(outdir, nsamples=options.nsamples, seed=options.seed)
    settings = (priors, options.nlive, options.seed, dict(options.sampler_kwargs), bilby.__version__)
    name = digest({"likelihood": likelihood.meta_data["dali"]["digest"], "settings": repr(settings)})[:10]
    kept = outdir / f"{plan.label}_uncorrected_{sampler}_{name}.hdf5"
    if kept.exists():
        report(f"{sampler} has already sampled the same data and priors: {kept}")
        result = CBCResult.from_hdf5(str(kept))
        result.priors = priors
    else:
        dynesty = {
            "rstate": np.random.default_rng(options.seed),
            "nlive": options.nlive,
            "check_point": False,
        }
        with workspace(outdir) as scratch:
            result = run_sampler(scratch, **(dynesty if sampler == "dynesty" else {}))
        save_result(result, kept)
    checkpoint = checkpoint_path(outdir, plan.label)
    return correct(result, likelihood, seed=options.seed, npool=options.npool, checkpoint=checkpoint)


def installed_packages() -> dict[str, str]:
    """Each installed package's version, from the names of the folders that describe them."""
    found: dict[str, str] = {}
    for entry in sys.path:
        for folder in Path(entry).glob("*-*.*-info"):
            if parts := re.match(r"([^-]+)-([^-]+?)(-.*)?\.(dist|egg)-info$", folder.name):
                found.setdefault(parts[1].lower(), parts[2])
    return dict(sorted(found.items()))


@contextmanager
def _quick_package_lists() -> Iterator[None]:
    """Bilby records the environment by running pip or conda, which takes as long as our sampler."""
    module = bilby.core.sampler
    versions = installed_packages()
    quick = {
        "env_package_list": lambda **_: pd.DataFrame(
            {"name": list(versions), "version": [*versions.values()]}
        ),
        "loaded_modules_dict": lambda: {name: versions[name] for name in versions if name in sys.modules},
    }
    original = {name: getattr(module, name) for name in quick if hasattr(module, name)}
    vars(module).update({name: quick[name] for name in original})
    try:
        yield
    finally:
        vars(module).update(original)
