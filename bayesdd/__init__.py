"""Generalized parton distributions from lattice QCD, by Gaussian-process inference on double distributions.

`__init__.pyi` lists the whole public interface. Its names load on first use, so that `import bayesdd` is instant
and a closed-form fit never imports PyMC.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
