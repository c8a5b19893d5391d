"""A form is a subclass that computes what its base does, from the same weights, in a better way."""

from torch import nn


def use_forms(model: nn.Module, *forms: type[nn.Module]) -> None:
    """Turn each module that is exactly a form's base into that form. Users' subclasses stay.

    Args:
        model: Any module, which is changed in place.
        forms: Classes that each have the plain module's class as their base.
    """
    by_base = {form.__base__: form for form in forms}
    for module in model.modules():
        if form := by_base.get(type(module)):
            module.__class__ = form
