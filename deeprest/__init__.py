"""DeepResT: denoising with a multi-layer sparsifying transform learned from the image itself.

The public names are those in `__init__.pyi`. Each is imported when first used, so a process that
only checks files and options never loads the compiled kernels. Those from `deeprest.hosting` are
listed there too, for the programs that import them from here.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
