from torch import Tensor


def mean_of_nonzero(terms: Tensor) -> Tensor:
    """Average each image's non-zero terms, (B, terms), then the batch. An empty image gives 0."""
    return (terms.sum(1) / terms.count_nonzero(1).clamp(min=1)).mean()


def cross_entropy(logits: Tensor, labels: Tensor) -> Tensor:
    """Over the last axis, and 0 where a label is -1. PyTorch's has no deterministic CUDA kernel."""
    own = logits.log_softmax(-1).gather(-1, labels.clamp(min=0)[..., None]).squeeze(-1)
    return -own * (labels >= 0)
