"""From a function of JAX's arrays to machine code, which is kept for the next like function."""

import contextlib
import hashlib
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.extend.core
from jax.experimental.xla_metadata import set_xla_metadata

from ..inputs import if_imported

_BUILT_IN = 64  # entries. Larger data is an argument, so that the compiler does not work on it
_KEPT = 64  # programs
_SMALL = 256  # entries. Starting a kernel takes as long as the work on so many
_SMALL_LANE = 16  # entries for each of many runs. Up to there, one kernel is quicker to compile too
_WIDE: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}  # bits, if the processor has them
# Inside one kernel XLA can call neither its library of sums nor its threads.
_SERIAL = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
THREADS_OWN, _COMMON, FIRST_QUEUE = range(3)  # the numbers of queues. The first is JAX's default
# The releases of JAX on which one kernel is asked for. The way to ask is not public.
_MARK_TESTED = (0, 10), (0, 11), (0, 12)

# The operations that XLA can put in one kernel, with a loop around them.
_PLAIN = """abs add and atan2 broadcast_in_dim concatenate convert_element_type cos custom_jvp_call
    div dynamic_slice dynamic_update_slice eq exp ge gt integer_pow iota is_finite jit le le_to log
    lt lt_to max min mul ne neg not or pad pow reduce_and reduce_max reduce_min reduce_or
    reduce_sum rem reshape rev select_n sign sin slice sqrt square squeeze stack stop_gradient sub
    tanh transpose while xor"""

_SETTINGS = {
    "enable_x64": True,
    "numpy_rank_promotion": "allow",
    "numpy_dtype_promotion": "standard",
    "debug_nans": False,
    "debug_infs": False,
    "disable_jit": False,
}

_programs: OrderedDict[bytes, Any] = OrderedDict()


@contextlib.contextmanager
def as_in_numpy() -> Iterator[None]:
    """Inside, and on this thread alone, JAX has double precision and NumPy's leniency."""
    with contextlib.ExitStack() as settings:
        for name, value in _SETTINGS.items():
            if getattr(jax.config, f"jax_{name}") != value:
                settings.enter_context(getattr(jax, name)(value))
        yield


def _in_queue(number: int) -> contextlib.AbstractContextManager[Any]:
    """Calls made inside wait for earlier ones in this queue, and run beside all others.

    The way to ask is not public. Where it is missing, each thread has a queue of its own.
    """
    stream = if_imported("jaxlib.xla_client", "execution_stream_id")
    return contextlib.nullcontext() if stream is None else stream(number)


class Executable:
    """For arguments like the examples. The first is used up: its memory may hold a result.

    Its arrays serve so many ``lanes``, or runs.
    """

    def __init__(self, function: Callable[..., Any], *examples: Any, lanes: int = 1) -> None:
        closed, results = jax.make_jaxpr(function, return_shape=True)(*examples)
        large = [i for i, value in enumerate(closed.consts) if value.size > _BUILT_IN]

        def run(data: list[Any], *arguments: Any) -> Any:
            constants = list(closed.consts)
            for i, value in zip(large, data, strict=True):
                constants[i] = value
            return jax.core.eval_jaxpr(closed.jaxpr, constants, *jax.tree.leaves(arguments))

        self.is_small = is_small = _is_small(closed.jaxpr, max(_SMALL, _SMALL_LANE * lanes))
        whole = jax.jit(
            _in_one_kernel(run) if is_small else run, donate_argnums=1, keep_unused=True
        )
        self.data = jax.device_put([closed.consts[i] for i in large])
        self.results = jax.tree.structure(results)
        lowered = whole.lower(self.data, *examples)
        options = (_WIDE if lanes > 1 or not is_small else {}) | (_SERIAL if is_small else {})
        self.code = (_begun if _calls_python(closed.jaxpr) else _shared)(lowered, options)

    def __call__(self, *arguments: Any, queue: int) -> Any:
        """The first call waits for the compiler.

        Only a program in one kernel runs beside others. JAX's decompositions and transforms hold
        one of XLA's threads while they wait for another, so several at once can wait for ever.
        """
        code = self.code.result()
        with as_in_numpy(), _in_queue(queue if self.is_small else _COMMON):
            return self.results.unflatten(code(self.data, *arguments)[: self.results.num_leaves])


def _begun(lowered: Any, options: dict[str, Any]) -> Future[Any]:
    """On another thread, so that this one can go on, and hears Ctrl-C."""
    worker = ThreadPoolExecutor(1, "opalg-compiler")
    future = worker.submit(as_in_numpy()(lowered.compile), options)
    worker.shutdown(wait=False)
    return future


def _shared(lowered: Any, options: dict[str, Any]) -> Future[Any]:
    key = hashlib.sha256(f"{lowered.in_tree}{lowered.as_text()}".encode()).digest()
    code: Future[Any] = _programs.pop(key, None) or _begun(lowered, options)
    _programs[key] = code
    if len(_programs) > _KEPT:
        _programs.popitem(last=False)
    return code


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from _equations(inner)


def _calls_python(jaxpr: Any) -> bool:
    """Its text does not say which function that is."""
    return any("callback" in each.primitive.name for each in _equations(jaxpr))


def _is_small(jaxpr: Any, most: int) -> bool:
    """Whether all its work is plain, and on small arrays. Of a history it writes one row."""
    if jax.__version_info__[:2] not in _MARK_TESTED or jax.default_backend() != "cpu":
        return False
    plain, holding = set(_PLAIN.split()), ("while", "dynamic_update_slice")
    return all(
        (name := each.primitive.name) in plain
        and (name in holding or all(math.prod(v.aval.shape) <= most for v in each.outvars))
        for each in _equations(jaxpr)
    )


def _in_one_kernel(run: Callable[..., Any]) -> Callable[..., Any]:
    """XLA does this by itself only for the very smallest loops, by setting the same mark.

    It fails on a kernel with an argument that is not read, so one more result reads them all.
    """

    def reading_all(*arguments: Any) -> Any:
        entries = (each.ravel()[0].real.astype(float) for each in jax.tree.leaves(arguments))
        return sum(entries), run(*arguments)

    def marked(*arguments: Any) -> Any:
        extra, results = jax.jit(reading_all)(*arguments)
        return [*results, set_xla_metadata(extra, xla_cpu_small_call="true", inlineable="false")]

    return marked
