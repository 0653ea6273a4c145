//! Both barriers.

use super::arguments::{Storage, enter, init, thread_count, thread_index};
use crate::barrier::{MAX_NODES, Node, RawBarrier, Tree, nodes_for};
use crate::observe::{self, Observable};
use libc::c_int;

/// The linear barrier.
#[repr(C, align(8))]
pub struct mylib_barrier_t {
    opaque: [u64; 4],
}

impl Observable for mylib_barrier_t {
    const WHAT: &'static str = "barrier";
}

impl Storage for mylib_barrier_t {
    type Object = RawBarrier;
}

/// A node of the logarithmic barrier. A barrier for n threads uses the first n - 1 nodes of an
/// array, but at least 1 and at most 256.
#[repr(C, align(8))]
pub struct mylib_barrier_node {
    opaque: [u64; 18],
}

impl Observable for mylib_barrier_node {
    const WHAT: &'static str = "barrier";
}

/// The same type, without `struct`.
pub type mylib_barrier_node_t = mylib_barrier_node;

/// The logarithmic barrier, for any number of threads. The spelling is the textbook's.
pub type mylog_logbarrier_t = [mylib_barrier_node; 256];

const _: () = assert!(size_of::<mylog_logbarrier_t>() == size_of::<[Node; MAX_NODES]>());

/// Makes `b` a barrier with nobody at it, whatever it held. It takes a `mylog_logbarrier_t` too,
/// and writes only the first 32 bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_init_barrier(b: *mut mylib_barrier_t) {
    // SAFETY: the contract of the C API.
    unsafe { init("mylib_init_barrier", b) }
}

/// Waits until `num_threads` threads have called this on `b`.
///
/// The barrier can be used again at once. The threads of one episode must agree on the count, which
/// may be any number from 1 up, and may differ from one episode to the next.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_barrier(b: *mut mylib_barrier_t, num_threads: c_int) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_barrier", b, |call, barrier| {
            let threads = thread_count(call.function(), num_threads);
            call.arrives(threads, None);
            barrier.wait(threads);
            call.passed();
        })
    }
}

/// Like `mylib_barrier`, on a `mylog_logbarrier_t`, with work for each thread that grows as the
/// logarithm of the count. Each thread passes its own `thread_id`, from 0 to `num_threads` - 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_logbarrier(
    b: *mut mylib_barrier_node,
    num_threads: c_int,
    thread_id: c_int,
) {
    observe::enter(
        "mylib_logbarrier",
        b,
        #[inline(always)]
        move |call, b| {
            let threads = thread_count(call.function(), num_threads);
            let id = thread_index(call.function(), thread_id, threads);
            call.arrives(threads, Some(id));
            call.uses(b, nodes_for(threads));
            // SAFETY: the caller provides the nodes for this count.
            unsafe { tree(b, nodes_for(threads)) }.wait(threads, id);
            call.passed();
        },
    );
}

/// Waits until the threads of the last episode have all left `b`, so that its memory may be freed
/// or initialised again. It takes a `mylog_logbarrier_t` too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_barrier_destroy(b: *mut mylib_barrier_t) {
    // SAFETY: the contract of the C API, and `mylib_logbarrier` has been given that many nodes here.
    unsafe {
        enter!("mylib_barrier_destroy", b, |call, barrier| {
            barrier.drain();
            let nodes = barrier.tree_nodes();
            if nodes != 0 {
                tree(b.cast(), nodes).drain();
            }
            call.forget(size_of::<mylib_barrier_t>().max(nodes * size_of::<Node>()));
        })
    }
}

/// # Safety
/// `first` points to at least `nodes` nodes.
#[inline(always)]
unsafe fn tree<'a>(first: *mut mylib_barrier_node, nodes: usize) -> Tree<'a> {
    // SAFETY: the caller's promise. A node is made of integers, for which any bytes are valid.
    Tree(unsafe { std::slice::from_raw_parts(first.cast(), nodes) })
}
