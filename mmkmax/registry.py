"""The one registry of our own. Everything else registers in MMDetection's or MMSegmentation's.

`DetInferencer` insists on a transform named `LoadImageFromFile`, and MMCV already has that name.
Ours therefore lives in a scope of its own, which configs select with `_scope_="mmkmax"`.
"""

from mmengine.registry import TRANSFORMS as MMENGINE_TRANSFORMS
from mmengine.registry import Registry

TRANSFORMS = Registry("transform", parent=MMENGINE_TRANSFORMS, scope="mmkmax", locations=["mmkmax"])
