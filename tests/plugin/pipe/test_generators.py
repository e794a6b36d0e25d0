"""bilby_pipe's `waveform-generator` and its constructor's arguments."""

import pytest

from tests.plugin.drop_in import TRUTH
from tests.plugin.pipe import jobs

pytestmark = pytest.mark.slow
RANGES = dict(
    chirp_mass="Uniform(24, 32)",
    luminosity_distance="PowerLaw(2, 100, 5000)",
    phase="Uniform(0, 2 * np.pi, boundary='periodic')",
)


def test_a_time_domain_model_through_gwsignal(tmp_path, monkeypatch):
    example = (jobs.EXAMPLES / "injection.ini").read_text()
    monkeypatch.setattr(jobs, "EXAMPLES", tmp_path / "examples")
    jobs.EXAMPLES.mkdir()
    (jobs.EXAMPLES / "injection.ini").write_text(example[: example.index("prior-dict")])
    # With spinning=False the generator supplies the spins, so the job fails unless that argument arrives.
    source = {name: value for name, value in TRUTH.items() if not name.startswith("chi_")}
    priors = {name: RANGES.get(name, value) for name, value in source.items() if name != "geocent_time"}
    jobs.run(
        "injection",
        waveform_approximant="IMRPhenomTHM",
        waveform_generator="bilby.gw.waveform_generator.GWSignalWaveformGenerator",
        waveform_generator_constructor_dict="{spinning: False}",
        injection_dict=str(source).replace("'", ""),
        prior_dict="{" + ", ".join(f"{name}: {prior}" for name, prior in priors.items()) + "}",
        sampler_kwargs="{nsamples: 300}",
        generation_function="noconvert",
        final_result=False,
    )
    result = jobs.read("H1L1")
    assert result.meta_data["dali"]["verdict"] != "unreliable"
    assert "GWSignal" in str(result.meta_data["likelihood"]["waveform_generator_class"])
    for name in ("chirp_mass", "luminosity_distance", "geocent_time"):
        samples = result.posterior[name]
        assert abs(samples.median() - TRUTH[name]) < 3 * samples.std(), name
