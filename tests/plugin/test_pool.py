"""`pool=` in the likelihood, the sampler and `correct`: the same result as on one process."""

import multiprocessing
import pickle

import bilby
import pytest

import bilby_dali
from benchmarks import simulations
from bilby_dali.core import processes
from bilby_dali.core.user_pool import UserPool
from tests.batch_jobs import die_at
from tests.gw.derived.setups import build as build_marginalised
from tests.gw.mode_by_mode.setups import build, priors_of, simulate
from tests.plugin.drop_in import sample

pytestmark = pytest.mark.slow


@pytest.fixture
def batches(monkeypatch):
    """Sends even the shortest work to the pool, and lists the functions that went there."""
    sent = []
    send = UserPool.map

    def noting(self, owner, wrapper, tasks, is_first):
        sent.append(tasks[0][0])
        return send(self, owner, wrapper, tasks, is_first)

    monkeypatch.setattr(processes, "_WORTH_STARTING", 0.0)
    monkeypatch.setattr(UserPool, "map", noting)
    return sent


def problem(precesses):
    if precesses:
        simulation = simulate()
        return simulation, priors_of(simulation, "chirp_mass", "tilt_1", "phase", "phi_jl")
    return simulations.simulate(approximant="IMRPhenomXAS", snr=10), simulations.priors()


@pytest.mark.parametrize("precesses", [False, True])
def test_a_pool_of_processes_changes_nothing(precesses, batches, tmp_path):
    simulation, priors = problem(precesses)
    alone = sample(build(simulation, priors), priors, tmp_path, 300, correct=False)
    with multiprocessing.Pool(2) as pool:
        likelihood = build(simulation, priors, pool=pool)
        assert batches
        pooled = sample(likelihood, priors, tmp_path, 300, correct=False, pool=pool)
        batches.clear()
        corrected = bilby_dali.correct(pooled, likelihood, correct=True, pool=pool)
        assert batches
        assert pickle.loads(pickle.dumps(likelihood)).meta_data["dali"] == likelihood.meta_data["dali"]
        pooled.save_to_file(tmp_path / "pooled.json")
    assert pooled.posterior.equals(alone.posterior)
    assert corrected.posterior.equals(bilby_dali.correct(alone, likelihood, correct=True).posterior)
    assert "pool" not in bilby.read_in_result(tmp_path / "pooled.json").sampler_kwargs


def test_a_pool_shares_the_marginalised_values_the_check_and_the_audit(batches, monkeypatch, tmp_path):
    monkeypatch.setattr("bilby_dali.gw.mode_by_mode.problem._CHUNK", 50)
    monkeypatch.setattr("bilby_dali.gw.inner_products.binned._HELD_NODES", 5000)
    likelihood, priors = build_marginalised("spline distance", tmp_path)
    alone = sample(likelihood, priors, tmp_path, 400, correct=False)
    with multiprocessing.Pool(2) as pool:
        pooled = sample(likelihood, priors, tmp_path, 400, correct=False, pool=pool)
    shared = {"_log_likelihoods", "_where_converged", "_weigh", "has_weight", "waveform_errors"}
    assert shared <= {function.__name__ for function in batches}
    assert pooled.meta_data["dali"]["audit_calls"] == alone.meta_data["dali"]["audit_calls"]
    assert pooled.posterior.to_numpy() == pytest.approx(alone.posterior.to_numpy(), rel=1e-6)


def test_two_dask_workers_change_nothing_and_cannot_hang_a_run(batches, tmp_path):
    distributed = pytest.importorskip("distributed")
    simulation, priors = problem(True)
    alone = sample(build(simulation, priors), priors, tmp_path, 300)
    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with (
        distributed.LocalCluster(**options, scheduler_kwargs=dict(allowed_failures=0)) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        likelihood = build(simulation, priors, pool=client)
        batches.clear()
        pooled = sample(likelihood, priors, tmp_path, 300, pool=client.get_executor())
        assert batches
        workers = processes.Processes(None, UserPool(client, 1), start_at_once=True)
        with pytest.raises(RuntimeError, match="A worker process died"):
            list(workers.map(die_at, [(0, 0), (1, 0)]))
    # Numba's code can round differently when it is loaded from the cache than when it is first compiled.
    assert pooled.posterior.to_numpy() == pytest.approx(alone.posterior.to_numpy(), rel=1e-6)
