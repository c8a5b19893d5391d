from torch import Tensor


def mean_of_nonzero(terms: Tensor) -> Tensor:
    """Average each image's non-zero terms, (B, terms), then the batch. An empty image gives 0."""
    return (terms.sum(1) / terms.count_nonzero(1).clamp(min=1)).mean()
