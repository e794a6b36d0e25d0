"""An ordinary bilby script for a simulated signal. DALI changes the two marked lines."""

import bilby

import bilby_dali

bilby.core.utils.random.seed(1)
trigger = 1126259642.4
signal = dict(chirp_mass=28.0, mass_ratio=0.8, chi_1=0.1, chi_2=0.05, luminosity_distance=1500.0)
signal.update(theta_jn=0.4, psi=2.6, phase=1.3, ra=1.375, dec=-1.2, geocent_time=trigger)

generator = bilby.gw.WaveformGenerator(
    duration=4,
    sampling_frequency=1024,
    frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
    waveform_arguments=dict(waveform_approximant="IMRPhenomD", reference_frequency=20.0),
)
interferometers = bilby.gw.detector.InterferometerList(["H1", "L1"])
interferometers.set_strain_data_from_power_spectral_densities(1024, 4, start_time=trigger - 2)
interferometers.inject_signal(waveform_generator=generator, parameters=signal)

priors = bilby.gw.prior.BBHPriorDict(aligned_spin=True)
priors["geocent_time"] = bilby.core.prior.Uniform(trigger - 0.1, trigger + 0.1, name="geocent_time")

likelihood = bilby_dali.DALIGravitationalWaveTransient(interferometers, generator, priors=priors)  # DALI
result = bilby.run_sampler(likelihood, priors, sampler="dali", label="drop_in", outdir="outdir")  # DALI

print(result.meta_data["dali"]["verdict"])
print(result.posterior[["chirp_mass", "mass_ratio", "luminosity_distance"]].describe())
