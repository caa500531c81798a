"""The package's models by name, and what their signatures say of them."""

import inspect
from collections.abc import Callable

import lsmodels
from lsmodels.common import closest
from lsmodels.errors import ModelError

ModelFunction = Callable[..., object]


def models() -> dict[str, ModelFunction]:
    """Return the exported functions that fit a formula to data."""
    exports = {name: getattr(lsmodels, name) for name in lsmodels.__all__}
    return {
        name: function
        for name, function in exports.items()
        if inspect.isfunction(function) and list(inspect.signature(function).parameters)[:2] == ["formula", "data"]
    }


def model_function(model: str | ModelFunction) -> ModelFunction:
    """Return the function that the argument `model` names, or is."""
    if inspect.isfunction(model):
        return model
    known = models()
    if isinstance(model, str) and model in known:
        return known[model]
    near = closest(str(model), known)
    hint = f"did you mean {near!r}?" if near else f"the models are {', '.join(known)}"
    raise ModelError(f"there is no model {model!r}; {hint}")


def takes(function: ModelFunction, argument: str) -> bool:
    """Return whether the function has an argument of this name."""
    return argument in inspect.signature(function).parameters


def is_for_two_classes(model: str | ModelFunction) -> bool:
    """Return whether the model is known to have no more than a binary response, since its fits have no `classes`."""
    try:
        fit_class = inspect.signature(model_function(model)).return_annotation
    except ModelError:  # `fit` will say so
        return False
    return inspect.isclass(fit_class) and issubclass(fit_class, lsmodels.Fit) and not hasattr(fit_class, "classes")
