"""Passing a large named tuple between compiled functions by its address.

numba passes every member by value, and counts the references to every array in it. For a block's
fifty arrays that is a thousand instructions in each call, which a local step would not outweigh.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from parsim.numba_internals import AttributeTemplate, cgutils, pointer_to


class Reference(types.Type):
    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        super().__init__(f"Reference({target})")


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, pointer_to(manager.lookup(kind.target).get_value_type()))


@infer_getattr
class _Members(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> types.Type:
        return kind.target[kind.target.fields.index(name)]


@lower_getattr_generic(Reference)
def _member(_: Any, builder: ir.IRBuilder, kind: Reference, address: Any, name: str) -> ir.Value:
    return builder.load(cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name)))


def _borrowed(context: Any, builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> ir.Value:
    """The same with arrays that have no owner, so that nothing is counted."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        for place, member in enumerate(kind):
            inner = _borrowed(context, builder, member, builder.extract_value(value, place))
            value = builder.insert_value(value, inner, place)
    return value


@intrinsic
def by_reference(_: Any, kind: Any) -> Any:
    """It has the tuple's members. The tuple must be an argument of the function that calls this,
    so that its arrays outlive every use."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: list[ir.Value]) -> ir.Value:
        return cgutils.alloca_once_value(builder, _borrowed(context, builder, kind, values[0]))

    return Reference(kind)(kind), generate
