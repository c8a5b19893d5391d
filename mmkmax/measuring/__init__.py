"""Measuring models' cost and accuracy, ours and other OpenMMLab ones alike."""
