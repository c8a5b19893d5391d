"""A faster copy of a model, for inference only."""

from mmengine.model import BaseModel

from mmkmax.deployment.network import DTYPES, inference_copy
from mmkmax.deployment.onnx_graph import takes_one_size
from mmkmax.deployment.onnx_runtime import OnnxRuntime, converted_to_onnx
from mmkmax.deployment.openvino_runtime import OpenVINORuntime
from mmkmax.deployment.torch_runtime import TorchRuntime
from mmkmax.errors import InputError
from mmkmax.inference.calibration import Images, calibration_files, network_inputs
from mmkmax.inference.combinations import Feature, check_combination, features_of, held
from mmkmax.inference.input_spec import InputSpec
from mmkmax.models import KMaXModel, adopt
from mmkmax.structures.sizes import Size

# By runtime.
PRECISIONS = dict(torch=tuple(DTYPES), openvino=("fp32", "bf16", "int8"), onnx=("fp32",))


def optimize_for_inference(
    model: BaseModel,
    precision: str = "fp32",
    compile: bool = False,
    *,
    runtime: str = "torch",
    calibration: Images | None = None,
) -> KMaXModel:
    """Return a faster copy of a model, for inference only. It stays on its present device.

    Batch norms are folded, and on a CPU convolutions are fused with what follows them.

    Args:
        model: A kMaX-DeepLab, panoptic or semantic. The copy is called in the same way.
        precision: "fp32", "bf16", or "fp16" in PyTorch and "int8" in OpenVINO.
        compile: Use `torch.compile`. The first call takes minutes, and on a CPU a C++ compiler.
        runtime: "torch", or for a CPU "openvino" or "onnx".
        calibration: For int8, a folder or a list of images; by default the training set's.
    """
    _check_options(precision, runtime, calibration)
    asked = held({Feature.COMPILE: compile, Feature.RUNTIME: runtime != "torch"})
    model = checked_model(model, Feature.SPEED | asked)
    if runtime == "torch":
        tuned = inference_copy(model, DTYPES[precision])
        tuned.runtime = TorchRuntime(tuned, DTYPES[precision], compile)
        return tuned
    if model.is_thing.device.type != "cpu":
        raise InputError(f"the runtime {runtime} needs the device cpu")
    tuned, size = inference_copy(model), graph_size(model)
    if runtime == "onnx":
        tuned.runtime = OnnxRuntime(converted_to_onnx(tuned, size), tuned.logits_from)
    else:
        files = calibration_files(model, calibration) if precision == "int8" else []
        tuned.runtime = OpenVINORuntime(tuned, size, precision, network_inputs(model, files))
    return tuned


def checked_model(model: BaseModel, asked: Feature) -> KMaXModel:
    """Return the model as one of ours, or refuse it if what is `asked` does not suit it."""
    model = adopt(model)
    cfg = getattr(model, "cfg", None)
    asked |= held({Feature.STOCK: not isinstance(model, KMaXModel)})
    check_combination(asked | features_of(cfg) if cfg else asked, cfg and cfg.filename)
    if model.runtime is not None:
        raise InputError("a model can be optimised only once, and only the original exported")
    return model


def graph_size(model: KMaXModel) -> Size | None:
    """Return the config's size if the model's graph can have only one, and otherwise None."""
    if not takes_one_size(model):
        return None
    cfg = getattr(model, "cfg", None)
    check_combination(Feature.ONE_SIZE | (features_of(cfg) if cfg else Feature.SIZES))
    return InputSpec.of(cfg).only_size


def _check_options(precision: str, runtime: str, calibration: Images | None) -> None:
    if runtime not in PRECISIONS:
        raise InputError(f"the runtime {runtime!r} is none of {', '.join(PRECISIONS)}")
    if precision not in PRECISIONS[runtime]:
        offered = "; ".join(f"{name} has {', '.join(own)}" for name, own in PRECISIONS.items())
        raise InputError(f"the precision {precision!r} is not for the runtime {runtime}: {offered}")
    if calibration is not None and precision != "int8":
        raise InputError("`calibration` is only for the precision int8")


def optimized_if_asked(
    model: BaseModel,
    optimize: bool | None,
    precision: str,
    compile: bool,
    runtime: str = "torch",
    calibration: Images | None = None,
) -> BaseModel:
    """Return `model`, or its optimised copy if any of the commands' speed options is given."""
    is_plain = not compile and (precision, runtime, calibration) == ("fp32", "torch", None)
    if is_plain and (not optimize or getattr(model, "runtime", None)):
        return model
    return optimize_for_inference(
        model, precision, compile, runtime=runtime, calibration=calibration
    )
