"""A device that holds real values, and refuses what a GPU refuses: mixed devices, NumPy and, as MPS, float64.

It takes torch's one slot for a custom backend, which cannot be given back, so it needs a process of its own.
"""

import torch
from pytorch_lightning.accelerators import Accelerator
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("standin")
DEVICE = torch.device("standin", 0)
aten = torch.ops.aten
# As on CUDA, these cross between devices, and an index may stay on the CPU.
_COPIES = (aten.copy_.default, aten._to_copy.default)
_INDEXING = (
    aten.index.Tensor,
    aten.index_put_.default,
    aten.index_put.default,
    aten._index_put_impl_.default,
)


class OnDevice(torch.Tensor):
    operations = 0

    @staticmethod
    def __new__(cls, values):
        if values.dtype == torch.float64:
            raise TypeError("the device has no float64")
        layout = {
            "strides": values.stride(),
            "storage_offset": values.storage_offset(),
            "dtype": values.dtype,
        }
        tensor = torch.Tensor._make_wrapper_subclass(cls, values.shape, device=DEVICE, **layout)
        tensor.held = values
        return tensor

    __torch_function__ = torch._C._disabled_torch_function_impl

    def numpy(self, **_):
        raise TypeError("a tensor on the device cannot become a NumPy array; use .cpu() first")

    def tolist(self):
        return self.held.tolist()

    def __repr__(self):
        return f"OnDevice({self.held})"

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return _run(operation, args, kwargs or {})


def _run(operation, args, kwargs):
    tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
    inputs_there, target = any(isinstance(each, OnDevice) for each in tensors), kwargs.get("device")
    goes_there = inputs_there if target is None else target.type == DEVICE.type
    if not (inputs_there or goes_there):
        return operation(*args, **kwargs)
    checked = tensors
    if operation in _INDEXING and isinstance(args[0], OnDevice):
        checked = args[2:3]
    strays = [each for each in checked if not isinstance(each, OnDevice) and each.dim() and each.numel()]
    if inputs_there and strays and operation not in _COPIES:
        raise RuntimeError(f"{operation} got tensors on two devices")
    OnDevice.operations += 1
    plain_args, plain_kwargs = tree_map_only(OnDevice, lambda each: each.held, (args, kwargs))
    result = operation(*plain_args, **plain_kwargs | ({"device": torch.device("cpu")} if target else {}))
    if not goes_there or (operation is aten.copy_.default and not isinstance(args[0], OnDevice)):
        return result
    return return_and_correct_aliasing(operation, args, kwargs, tree_map_only(torch.Tensor, OnDevice, result))


class Making(TorchDispatchMode):
    """While active, tensors can be made on the device and moved to it."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        return _run(operation, args, kwargs or {})


# `torch.tensor(…, device=…)` goes round every mode, straight to these two.
_kernels = torch.library.Library("aten", "IMPL")
_kernels.impl(
    "empty_strided",
    lambda size, stride, dtype=None, **_: OnDevice(torch.empty_strided(size, stride, dtype=dtype)),
    "PrivateUse1",
)
_kernels.impl("_copy_from", lambda source, target, *_: (target.held.copy_(source), target)[1], "PrivateUse1")


class StandInAccelerator(Accelerator):
    def setup_device(self, device):
        pass

    def teardown(self):
        pass

    @staticmethod
    def parse_devices(devices):
        return 1

    @staticmethod
    def get_parallel_devices(devices):
        return [DEVICE]

    @staticmethod
    def auto_device_count():
        return 1

    @staticmethod
    def is_available():
        return True

    @staticmethod
    def name():
        return "standin"
