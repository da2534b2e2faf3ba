"""Short cuts through Numba's front end for what inner kernels mostly do: index and add numbers.

Numba tries every overload of an operator at each use, twice, and copies an array's description to
the stack to read one element. LLVM's optimiser arrives at the same code either way.
Importing this fails if Numba's private methods have changed.
"""

import copy
import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

_ARGUMENTS = {"lower_binop": 4, "lower_getitem": 6, "lower_setitem": 5, "_cast_var": 3}
for _name, _count in _ARGUMENTS.items():
    if not hasattr(Lower, _name) or getattr(Lower, _name).__code__.co_argcount != _count:
        raise ImportError("This release of Numba lowers in another way.")

_SCALARS = (types.Number, types.Boolean)
_signatures: dict[tuple[Any, ...], Any] = {}
_operators: dict[tuple[Any, ...], Any] = {}


def remembering(context: Any) -> Any:
    """A typing context that works out each use of an operator once."""

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        if getattr(getattr(function, "typing_key", None), "__module__", None) != "_operator":
            return context.resolve_function_type(function, arguments, keywords)
        if (key := (function, *arguments)) not in _signatures:
            _signatures[key] = context.resolve_function_type(function, arguments, keywords)
        return _signatures[key]

    other = copy.copy(context)
    other.resolve_function_type = resolve
    return other


class _Lower(Lower):
    def lower_binop(self, kind: Any, expression: Any, function: Any) -> Any:
        signature, context = self.fndesc.calltypes[expression], self.context
        # A constant power becomes a product.
        if function in (operator.pow, operator.ipow) or not all(
            isinstance(each, _SCALARS) for each in signature.args
        ):
            return super().lower_binop(kind, expression, function)
        if (key := (function, *signature.args)) not in _operators:
            typed = context.typing_context.resolve_value_type(function)
            _operators[key] = typed, typed.get_call_type(context.typing_context, signature.args, {})
        values = tuple(map(self._cast_var, (expression.lhs, expression.rhs), signature.args))
        result = context.get_function(*_operators[key])(self.builder, values)
        return context.cast(self.builder, result, signature.return_type, kind)

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, call: Any) -> Any:
        if (place := self._element(array, index, call)) is None:
            return super().lower_getitem(kind, expression, array, index, call)
        owner = call.args[0]
        value = self.context.unpack_value(self.builder, owner.dtype, place, _alignment(owner))
        return self.context.cast(self.builder, value, owner.dtype, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> Any:
        owner = call.args[0]
        fits = isinstance(owner, types.Array) and call.args[2] == owner.dtype
        if not fits or (place := self._element(array, index, call)) is None:
            return super().lower_setitem(array, index, value, call)
        stored = self._cast_var(value, owner.dtype)
        return self.context.pack_value(self.builder, owner.dtype, stored, place, _alignment(owner))

    def _element(self, array: Any, index: Any, call: Any) -> Any:
        """A pointer to it, if there is a signed integer for each axis of a plain array."""
        (owner, key), context, builder = call.args[:2], self.context, self.builder
        axes = key.types if (is_tuple := isinstance(key, types.BaseTuple)) else [key]
        if (
            context.enable_boundscheck
            or type(owner) is not types.Array
            or [types.unliteral(axis) for axis in axes] != [types.intp] * owner.ndim
        ):
            return None
        model, whole = context.data_model_manager[owner], self._cast_var(array, owner)
        data, shape, strides = (model.get(builder, whole, n) for n in ("data", "shape", "strides"))
        shape = cgutils.unpack_tuple(builder, shape)
        strides = cgutils.unpack_tuple(builder, strides) if owner.layout == "A" else None
        indices = self._cast_var(index, key)
        indices = cgutils.unpack_tuple(builder, indices) if is_tuple else [indices]
        return cgutils.get_item_pointer2(
            context, builder, data, shape, strides, owner.layout, indices, wraparound=True
        )


def _alignment(array: Any) -> int | None:
    return None if array.aligned else 1


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(NativeLowering):
    _name = f"pymc_cvar_lowering_{id(_Lower)}"  # Numba refuses a name twice, as after a reload
    lowering_class = _Lower
