"""Memory that a kernel uses until it returns.

Kernels count no references: that takes long to compile, and threads would contend for the counts.
Instead, each block begins with the address of the one before, and a return frees the whole chain.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .lanes import BYTES, call_llvm

_ADDRESS = cgutils.voidptr_t


def allocate(context: Any, builder: Any, n_bytes: Any) -> Any:
    """Return the address of zeros that begin a cache line."""
    function, size = builder.function, cgutils.intp_t
    if not hasattr(function, "last_block"):
        function.last_block = cgutils.alloca_once(builder, _ADDRESS)  # null on entry
        _free_on_return(builder)
    block = call_llvm(builder, "calloc", _ADDRESS, builder.add(n_bytes, size(2 * BYTES)), size(1))
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, block)):
        context.call_conv.return_user_exc(builder, MemoryError)
    builder.store(builder.load(function.last_block), builder.bitcast(block, _ADDRESS.as_pointer()))
    builder.store(block, function.last_block)
    past_the_line = builder.and_(builder.ptrtoint(block, size), size(BYTES - 1))
    return builder.gep(block, [builder.sub(size(2 * BYTES), past_the_line)])


def _free_on_return(builder: Any) -> None:
    """At the returns that have been built, and at those to come."""
    function, build_return = builder.function, builder.ret

    def freeing(instruction: Any) -> Any:
        before = ir.IRBuilder(instruction.parent)
        before.position_before(instruction)
        before.call(_chain_freer(builder.module), [before.load(function.last_block)])
        return instruction

    for block in function.blocks:
        if isinstance(block.terminator, ir.Ret):
            freeing(block.terminator)
    builder.ret = lambda value: freeing(build_return(value))


def _chain_freer(module: Any) -> Any:
    signature = ir.FunctionType(ir.VoidType(), [_ADDRESS])
    function = cgutils.get_or_insert_function(module, signature, "free_chain")
    if function.is_declaration:
        function.linkage, (block,) = "internal", function.args
        builder = ir.IRBuilder(function.append_basic_block())
        with builder.if_then(cgutils.is_not_null(builder, block)):
            earlier = builder.load(builder.bitcast(block, _ADDRESS.as_pointer()))
            call_llvm(builder, "free", ir.VoidType(), block)
            builder.call(function, [earlier])
        builder.ret_void()
    return function
