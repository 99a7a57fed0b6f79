import hypothesis
import matplotlib
import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be limited)
import threadpoolctl

matplotlib.use("agg")
# The matrices are small, and the test workers already fill the cores.
threadpoolctl.threadpool_limits(1)
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")
