"""A pretend CUDA device, with real numbers, for a machine that has no GPU.

    python -m tests.gpu.pretend_gpu train CONFIG --amp        # any mmkmax command

A tensor says it is on "gpu:0", so CUDA's autocast rules, GradScaler and every not-a-CPU branch
apply, but its values live on the CPU. As on a GPU, mixing devices, `.numpy()` and oneDNN operators
fail. `COUNTS` records operators, and the host's waits: for a value, or for a blocking copy either
way. It changes the process for good: use a subprocess.
It cannot show: CUDA kernels' own limits or speed, cuDNN, NCCL, streams, or Inductor.
"""

import collections
import re
import sys
import traceback
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path

import torch
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing

aten = torch.ops.aten
NAME, CPU = "gpu", torch.device("cpu")
COUNTS = dict(ops=collections.Counter(), syncs=collections.Counter())
_INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
_SYNCS = {aten._local_scalar_dense, aten.nonzero, aten._unique2, aten.masked_select, aten.equal}
# A GPU accumulates these in float32 and rounds once; a CPU is also far faster that way.
_WIDENED = {aten.convolution, aten.convolution_backward, aten.mm, aten.bmm, aten.addmm}
_HALVES = (torch.float16, torch.bfloat16)


class GpuTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        self = torch.Tensor._make_wrapper_subclass(
            cls,
            values.shape,
            values.stride(),
            values.storage_offset(),
            dtype=values.dtype,
            device=torch.device(NAME, 0),
        )
        self.values_ = values
        return self

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _run(func, args, kwargs or {})

    @property
    def data(self):
        return torch.Tensor.data.__get__(self)

    @data.setter
    def data(self, other):
        torch.Tensor.data.__set__(self, other)
        self.values_ = other.values_

    def __deepcopy__(self, memo):
        copy = self.detach().clone().requires_grad_(self.requires_grad)
        if getattr(self, "_is_param", False):
            copy._is_param = True
        return memo.setdefault(id(self), copy)

    def __repr__(self):
        return f"GpuTensor({self.values_})"

    def __format__(self, spec):
        return format(self.cpu().detach(), spec)

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, force=False):
        if force:
            return self.detach().cpu().numpy()
        raise TypeError("can't convert gpu:0 device type tensor to numpy")


def _sync():
    places = ((frame.f_code.co_filename, line) for frame, line in traceback.walk_stack(None))
    own = (place for place in places if "/mmkmax/" in place[0] or "/mmengine/" in place[0])
    path, line = next(own, ("?", 0))
    COUNTS["syncs"][f"{'/'.join(path.split('/')[-2:])}:{line}"] += 1


# An operator's tensors are bare or in lists. PyTorch's general helpers would double the time.
def _tensors(values):
    for value in values:
        if isinstance(value, torch.Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors(value)


def _mapped(change, value):
    if isinstance(value, torch.Tensor):
        return change(value)
    return type(value)(_mapped(change, x) for x in value) if type(value) in (list, tuple) else value


def _plain(x):
    return x.values_ if isinstance(x, GpuTensor) else x


@cache
def _facts(func):
    """Whether it is oneDNN's, writes to its first argument, and gives an argument or a view."""
    first = func._schema.arguments[:1]
    is_aliased = any(one.alias_info for one in func._schema.returns)
    return "mkldnn" in str(func), any(one.is_write for one in first), is_aliased


def _is_blocking_copy(packet, args, kwargs):
    """Between the host and the device. Indices on the host are sent to the device that way too."""
    if packet in _INDEXING:
        return any(not isinstance(x, GpuTensor) and x.dim() for x in _tensors(args[1]))
    if packet is aten._to_copy:
        target = kwargs.get("device") or args[0].device
        blocks = target.type == "cpu" or not kwargs.get("non_blocking")
        return target.type != args[0].device.type and blocks
    if packet is aten.copy_:
        blocks = args[0].device.type == "cpu" or not any(args[2:3])
        return args[0].device.type != args[1].device.type and blocks
    return False


def _run(func, args, kwargs):
    packet = func.overloadpacket
    tensors = [*_tensors((*args, *kwargs.values()))]
    on_gpu = [x for x in tensors if isinstance(x, GpuTensor)]
    target = kwargs.get("device")
    to_gpu = target.type == NAME if target is not None else bool(on_gpu)
    if not on_gpu and not to_gpu:
        return func(*args, **kwargs)

    is_onednn, written, is_aliased = _facts(func)
    if is_onednn:
        raise RuntimeError(f"{func} has no CUDA kernel")
    if (generator := kwargs.get("generator")) is not None and generator.device.type == "cpu":
        raise RuntimeError(f"{func}: expected a 'cuda' generator but found 'cpu'")
    checked = tensors
    if packet in _INDEXING:  # a GPU tensor takes CPU indices, but not the other way round
        checked = [args[0], *(x for x in args[2:] if isinstance(x, torch.Tensor))]
    strays = [
        x
        for x in checked
        if not isinstance(x, GpuTensor) and (x.dim() or (written and x is args[0]))
    ]
    if on_gpu and strays and packet not in (aten.copy_, aten._to_copy):
        raise RuntimeError(f"{func}: expected all tensors on one device, but found gpu:0 and cpu")

    COUNTS["ops"][str(packet)] += 1
    masked = packet is aten.index and any(i is not None and i.dtype == torch.bool for i in args[1])
    if packet in _SYNCS or masked or _is_blocking_copy(packet, args, kwargs):
        _sync()

    plain, options = _mapped(_plain, args), {key: _mapped(_plain, x) for key, x in kwargs.items()}
    if target is not None:
        options = dict(options, device=CPU)
    if packet in _WIDENED:
        kinds = {x.dtype for x in on_gpu}
        if len(kinds) > 1:
            raise RuntimeError(f"{func}: mixed dtypes {kinds}")
        plain = _mapped(lambda x: x.float() if x.dtype in _HALVES else x, plain)
        out = _mapped(lambda x: x.to(*kinds), func(*plain, **options))
    elif packet in (aten._softmax, aten._log_softmax) and plain[2]:  # half_to_float
        out = func(plain[0].float(), plain[1], False)
    elif packet in (aten._softmax_backward_data, aten._log_softmax_backward_data):
        out = func(*plain[:3], plain[0].dtype).to(plain[3])
    elif packet is aten._to_copy and target is not None:
        out = func(*plain, **options).clone()
    else:
        out = _CUDA_ONLY.get(packet, func)(*plain, **options)
    if packet is aten.copy_:
        return args[0]
    if not to_gpu:
        return out
    out = _mapped(GpuTensor, out)
    return return_and_correct_aliasing(func, args, kwargs, out) if on_gpu and is_aliased else out


# The kernels behind nn.SyncBatchNorm, and dropout's, exist only for CUDA.
def _axes(x):
    return [0, *range(2, x.dim())]


def _per_channel(x, *vectors):
    return [vector.view(-1, *[1] * (x.dim() - 2)) for vector in vectors]


def _stats(x, eps):
    variance, mean = torch.var_mean(x.float(), _axes(x), correction=0)
    return mean, (variance + eps).rsqrt()


def _gather(x, means, inverse_stds, running_mean, running_var, momentum, eps, counts):
    shares = (counts / counts.sum())[:, None]
    mean = (shares * means).sum(0)
    variance = (shares * (inverse_stds**-2 - eps + (means - mean) ** 2)).sum(0)
    running_mean.lerp_(mean, momentum)
    running_var.lerp_(variance * counts.sum() / (counts.sum() - 1), momentum)
    return mean, (variance + eps).rsqrt()


def _elementwise(x, weight, bias, mean, inverse_std, eps):
    weight, bias, mean, inverse_std = _per_channel(x, weight, bias, mean, inverse_std)
    return ((x - mean) * inverse_std * weight + bias).to(x.dtype)


def _reduce(dy, x, mean, inverse_std, *_):
    total, product = dy.float().sum(_axes(x)), (dy * (x - _per_channel(x, mean)[0])).sum(_axes(x))
    return total, product, product * inverse_std, total.clone()


def _backward(dy, x, mean, inverse_std, weight, total, product, counts):
    mean, s, weight, total, product = _per_channel(x, mean, inverse_std, weight, total, product)
    return ((dy - (total + (x - mean) * s**2 * product) / counts.sum()) * s * weight).to(x.dtype)


_CUDA_ONLY = {
    aten.batch_norm_stats: _stats,
    aten.batch_norm_gather_stats_with_counts: _gather,
    aten.batch_norm_elemt: _elementwise,
    aten.batch_norm_backward_reduce: _reduce,
    aten.batch_norm_backward_elemt: _backward,
}


class _Mode(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        return _run(func, args, kwargs or {})


def _copy_cuda_autocast_rules(library):
    """PyTorch ships CUDA's lists in a header."""
    header = Path(torch.__file__).with_name("include") / "ATen/autocast_mode.h"
    key = torch._C.DispatchKeySet(torch._C.DispatchKey.AutocastPrivateUse1)

    def eligible(x):
        return isinstance(x, GpuTensor) and x.is_floating_point() and x.dtype != torch.float64

    def kernel(op, rule, *args, **kwargs):
        kinds = {x.dtype for x in _tensors(args) if eligible(x)}
        low = torch.get_autocast_dtype(NAME)
        is_low = rule == "LOWER_PRECISION_FP" or (rule == "PROMOTE" and kinds == {low})
        with torch._C._ExcludeDispatchKeyGuard(key):
            if rule == "FP32_SET_OPT_DTYPE":
                names = [argument.name for argument in op._schema.arguments]
                given = dict(zip(names, args), **kwargs).get("dtype")
                if eligible(args[0]) and given is None:
                    args = args[: names.index("dtype")]
                    kwargs["dtype"] = torch.float32
                return op(*args, **kwargs)
            dtype = low if is_low else torch.float32
            return op(*_mapped(lambda x: x.to(dtype) if eligible(x) else x, args), **kwargs)

    for rule in ("LOWER_PRECISION_FP", "FP32", "FP32_SET_OPT_DTYPE", "PROMOTE"):
        block = re.search(rf"#define AT_FORALL_{rule}\(_\)(.*?)\n\n", header.read_text(), re.S)[1]
        for name, overload in re.findall(r"_\((\w+)(?:, (\w+))?\)", block):
            op = getattr(getattr(aten, name), overload or "default")
            library.impl(op, partial(kernel, op, rule), "AutocastPrivateUse1")


_LIBRARIES = []


def install():
    """Call after the imports, and before anything is put on the device."""
    import mmengine.optim.optimizer.amp_optimizer_wrapper as wrapper
    import mmengine.runner.amp
    import mmengine.runner.loops
    from mmengine.device import utils
    from mmengine.structures import instance_data

    torch.utils.backend_registration._setup_privateuseone_for_python_backend(NAME)
    module = getattr(torch, NAME)
    module.get_amp_supported_dtype = lambda: list(_HALVES)
    module.get_rng_state = lambda *_: torch.get_rng_state()  # it draws from the CPU's generator
    module.set_rng_state = lambda *_: None
    module.device = lambda *_: nullcontext()
    torch.set_autocast_dtype(NAME, torch.float16)
    _LIBRARIES.extend(torch.library.Library(name, "IMPL") for name in ("aten", "_"))
    _copy_cuda_autocast_rules(_LIBRARIES[0])
    _LIBRARIES[1].fallback(torch.library.fallthrough_kernel, "AutocastPrivateUse1")
    torch._C._set_only_lift_cpu_tensors(True)
    torch.autograd.set_multithreading_enabled(False)
    torch.__future__.set_overwrite_module_params_on_conversion(True)
    torch.optim.Optimizer._accelerator_graph_capture_health_check = lambda self: None

    utils.DEVICE = NAME
    instance_data.IndexType |= GpuTensor  # MMEngine lists the CPU's and CUDA's tensor types
    wrapper.is_cuda_available = lambda: True
    wrapper.GradScaler = partial(torch.amp.GradScaler, NAME)
    mmengine.runner.amp.autocast = mmengine.runner.loops.autocast = partial(torch.autocast, NAME)
    _Mode().__enter__()


if __name__ == "__main__":
    from mmkmax.cli import main

    install()
    status = main(sys.argv[1:])
    print(f"pretend GPU: {COUNTS['ops'].total()} operators; syncs {COUNTS['syncs'].most_common(8)}")
    sys.exit(status)
