"""A saved model's README.md, which the Hugging Face Hub shows as its model card."""

from collections.abc import Mapping, Sequence
from typing import Any

from mmkmax.files.tables import markdown_table, plain_text

_CARD = """\
---
library_name: mmkmax
pipeline_tag: image-segmentation
tags:
- kmax-deeplab
- {task}-segmentation
---

# kMaX-DeepLab for {task} segmentation

This model was saved by mmkmax. Its backbone is {backbone}.{terms}

## Use

`MODEL` is this folder, or `hf://OWNER/NAME` once it is on the Hugging Face Hub.

```bash
mmkmax predict MODEL photo.jpg --out-dir predicted
```

## Scores

{scores}

## Classes

{classes}
"""


def model_card(settings: Mapping[str, Any], backbones: Sequence[str]) -> str:
    """Write the card from what config.json holds, and the kinds of any backbones from the Hub."""
    model, terms = settings["model"], settings["terms"]
    rows = [
        [label, one["name"], "thing" if one["isthing"] else "stuff"]
        for label, one in enumerate(settings["classes"])
    ]
    return _CARD.format(
        task="semantic" if "decode_head" in model else "panoptic",
        backbone=plain_text(
            " with ".join(backbones) or model.get("backbone", {}).get("type", "its own")
        ),
        terms=f"\nThe weights are the authors'. Terms: {plain_text(terms)}." if terms else "",
        scores=_scores(settings["scores"]),
        classes=markdown_table([["label", "class", "kind"], *rows]),
    )


def _scores(scores: Mapping[str, Any] | None) -> str:
    if not scores:
        return "No scores were known when this model was saved."
    split, method = plain_text(scores["split"]), plain_text(scores["method"])
    table = markdown_table([["metric", "score"], *scores["values"].items()])
    return f"These are on the {split} split, and were {method}.\n\n{table}"
