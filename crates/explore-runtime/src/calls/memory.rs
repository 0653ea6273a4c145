//! The memory accesses of a program that was built with `mylib cc --mylib-explore`.

use crate::board::{kind, note};
use crate::sys::mix;
use crate::thread::{Caller, caller};
use crate::world::Op;

/// An address this little above our own frame is taken to be in the caller's.
const NEAR: usize = 1024;

/// `hooks.c` calls this before each access. `site` is the address after the instrumented code's call.
#[unsafe(no_mangle)]
extern "C" fn mylib_explore_access(address: usize, size: usize, kind: u8, site: usize) {
    let Caller::Thread(me) = caller() else { return };
    let is_store = matches!(kind, kind::WRITE | kind::ATOMIC_WRITE);
    let read = (!is_store).then(|| {
        mix(
            mix(site as u64, address as u64),
            value(address, size) as u64,
        )
    });
    // Unoptimised code passes the results of atomics through its own frame, which says nothing of spinning.
    let is_local = matches!(kind, kind::READ | kind::WRITE)
        && address.wrapping_sub((&raw const read).addr()) < NEAR;
    me.with(|it| {
        it.run().record.summary.has_accesses = 1;
        let thread = &mut it.world.threads[me.0];
        match read {
            _ if is_local => {}
            Some(read) if thread.reads.contains(&read) => {
                thread.rereads = thread.rereads.saturating_add(1)
            }
            _ => {
                thread.rereads = 0;
                thread.reads.rotate_right(1);
                thread.reads[0] = read.unwrap_or(0);
            }
        }
    });
    me.step(Op {
        site,
        ..Op::new(kind, "", address)
    });
    if !is_store && matches!(size, 1 | 2 | 4 | 8) {
        me.note(note::VALUE, || value(address, size));
    }
}

fn value(address: usize, size: usize) -> i64 {
    // SAFETY: the program is about to read these bytes, so a bad address is its own crash.
    unsafe {
        match size {
            1 => (address as *const i8).read_volatile().into(),
            2 => (address as *const i16).read_unaligned().into(),
            4 => (address as *const i32).read_unaligned().into(),
            8 => (address as *const i64).read_unaligned(),
            _ => 0,
        }
    }
}
