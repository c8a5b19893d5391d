"""Small pieces that several losses share."""

from torch import Tensor


def mean_of_nonzero(terms: Tensor) -> Tensor:
    """Average each image's non-zero terms, and then the batch. An empty image gives 0.

    Args:
        terms: The losses of each image, (B, terms).
    """
    return (terms.sum(1) / terms.count_nonzero(1).clamp(min=1)).mean()


def cross_entropy(logits: Tensor, labels: Tensor) -> Tensor:
    """Give each term's cross-entropy. PyTorch's has no deterministic CUDA kernel.

    Args:
        logits: With the classes along the last axis.
        labels: Each term's class, or -1 for a loss of 0.
    """
    own = logits.log_softmax(-1).gather(-1, labels.clamp(min=0)[..., None]).squeeze(-1)
    return -own * (labels >= 0)


def log_probability_of(log_probabilities: Tensor, possible: Tensor) -> Tensor:
    """Give the logarithm of the probability of each term's set of classes.

    Args:
        log_probabilities: With the classes along the last axis.
        possible: Flags the classes in each term's set.
    """
    return log_probabilities.masked_fill(~possible, -1e4).logsumexp(-1)
