from dataclasses import replace

import hypothesis
import matplotlib
import pytest
import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be limited)
import threadpoolctl

matplotlib.use("agg")
# The matrices are small, and the test workers already fill the cores.
threadpoolctl.threadpool_limits(1)
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def short_chains(monkeypatch):
    """For code that is written as a user would write it."""
    from bayesdd.inference.methods import nuts

    sample = nuts.sample_hyperparameters

    def briefly(compiled, label, sampling, progress, **options):
        return sample(compiled, label, replace(sampling, chains=2, draws=16, tune=25), progress, **options)

    monkeypatch.setattr(nuts, "sample_hyperparameters", briefly)
