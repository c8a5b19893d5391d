"""The paper's head, with its auxiliary and semantic ones; importing this registers them."""

from importlib.util import find_spec

from mmkmax.models.heads.auxiliary import ASPPAuxiliaryHead, CoarseAuxiliaryHead
from mmkmax.models.heads.kmax_head import KMaXHead

__all__ = ["ASPPAuxiliaryHead", "CoarseAuxiliaryHead", "KMaXHead"]

if find_spec("mmseg"):
    from mmkmax.models.heads.semantic_head import KMaXSemanticHead

    __all__ += ["KMaXSemanticHead"]
