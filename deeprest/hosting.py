"""What a program needs only if it hosts the library, as the service does.

That is checks before the work, splitting and joining, previews, the names of formats, and writing
results safely. The names are those in `hosting.pyi`, and each is imported when first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("deeprest", __file__)
