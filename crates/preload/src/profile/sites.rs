//! Finding the entry in which a wait or a hold is recorded.

use super::event::What;
use super::layout::{Access, Header, Role, Site};
use super::subject::Subject;
use super::table::SITES;
use super::{counts, memory, modules, origins, queue};
use mylib::hash::mix;
use std::sync::atomic::Ordering::{Relaxed, Release};

/// After this many uses an entry is left alone, so that threads do not contend for its cache line.
/// Each then gets its own, if one of a few tries finds room.
const HOT: u64 = 256;

/// Counts `weight` more as begun in the entry, and gives its index, if there is room for one.
pub fn begin(subject: Subject, role: Role, access: Access, stack: u32, weight: u8) -> Option<u32> {
    let Subject { lock, key, .. } = subject;
    let origin = origins::get(lock);
    let describe = |site: &Site| {
        site.lock.store(modules::place(lock), Relaxed);
        site.program.store(modules::program(), Relaxed);
        site.process_id.store(memory::process_id(), Relaxed);
        site.stack.store(stack, Relaxed);
        site.origin.store(origin, Relaxed);
        site.access.store(access as u8, Relaxed);
        site.role.store(role as u8, Relaxed);
        // Pairs with the command's load.
        site.key.store(key, Release);
        if access.is_lock() {
            counts::reserve(key);
        }
    };
    let find = |id: u64, matters| {
        SITES.find_or_claim(SITES.probes(id, matters), |site| &site.id, id | 1, describe)
    };
    let call =
        u64::from(origin) << 40 | u64::from(stack) << 16 | (role as u64) << 8 | access as u64;
    let id = mix(mix(0, key), call << 1);
    let Some(shared) = find(id, true) else {
        subject.header.tallies.dropped_waits.fetch_add(1, Relaxed);
        return None;
    };
    let own = (shared.1.begun.load(Relaxed) >= HOT)
        .then(|| find(mix(id, u64::from(subject.state.index.get()) * 2), false))
        .flatten();
    let (index, site) = own.unwrap_or(shared);
    site.begun.fetch_add(weight.into(), Relaxed);
    Some(index as u32)
}

/// Ends what [`begin`] began. The times are in nanoseconds.
pub fn end(header: &Header, index: u32, start: u64, length: u64, weight: u8) {
    let site = &SITES.mapped()[index as usize];
    site.ended.fetch_add(weight.into(), Relaxed);
    site.total.fetch_add(length * u64::from(weight), Relaxed);
    if length > site.longest.load(Relaxed) {
        site.longest.fetch_max(length, Relaxed);
    }
    if (1..=length).contains(&header.shortest_traced.load(Relaxed)) {
        let span = What::Span {
            site: index,
            start,
            length,
        };
        // Waiting for room would change the very times that are being traced.
        if !queue::try_send(header, memory::process_id(), span) {
            header.tallies.dropped_spans.fetch_add(1, Relaxed);
        }
    }
}
