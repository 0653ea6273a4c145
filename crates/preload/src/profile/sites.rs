//! Finding the entry in which a wait or a hold is recorded.

use super::layout::{Access, Role, Site};
use super::subject::Subject;
use super::table::find_or_claim;
use super::{counts, memory, modules, origins};
use mylib::hash::mix;
use mylib::sys::keeping_errno;
use std::sync::atomic::Ordering::{Relaxed, Release};

/// With this many tries, the table is about four fifths full before a wait is first dropped.
const PROBES: usize = 64;
/// After this many uses an entry is left alone, so that threads do not fight over its cache line.
/// Each then gets its own, if one of a few tries finds room.
const HOT: u64 = 256;
const PROBES_FOR_OWN: usize = 4;

/// Counts `weight` more as begun in the entry, if there is room for one.
pub fn begin(
    subject: Subject,
    role: Role,
    access: Access,
    stack: u32,
    weight: u8,
) -> Option<&'static Site> {
    let Subject {
        profile,
        lock,
        key,
        table,
    } = subject;
    let origin = origins::get(lock);
    let describe = |site: &Site| {
        keeping_errno(|| {
            site.lock.store(modules::place(profile, lock), Relaxed);
            site.program.store(modules::program(profile), Relaxed);
        });
        site.process_id.store(memory::process_id(), Relaxed);
        site.stack.store(stack, Relaxed);
        site.origin.store(origin, Relaxed);
        site.access.store(access as u8, Relaxed);
        site.role.store(role as u8, Relaxed);
        // Pairs with the command's load.
        site.key.store(key, Release);
        counts::reserve(profile, key);
    };
    let find = |id: u64, probes| {
        let index = find_or_claim(&profile.sites, |site| &site.id, id | 1, probes, describe)?;
        Some(&profile.sites[index])
    };
    let call =
        u64::from(origin) << 40 | u64::from(stack) << 16 | (role as u64) << 8 | access as u64;
    let id = mix(mix(0, key), call << 1);
    let Some(shared) = find(id, PROBES) else {
        profile.dropped_waits.fetch_add(1, Relaxed);
        return None;
    };
    let own = table
        .filter(|_| shared.begun.load(Relaxed) >= HOT)
        .and_then(|table| find(mix(id, table as u64 * 2), PROBES_FOR_OWN));
    let site = own.unwrap_or(shared);
    site.begun.fetch_add(weight.into(), Relaxed);
    Some(site)
}

pub fn end(site: &Site, nanoseconds: u64, weight: u8) {
    site.ended.fetch_add(weight.into(), Relaxed);
    site.total
        .fetch_add(nanoseconds * u64::from(weight), Relaxed);
    if nanoseconds > site.longest.load(Relaxed) {
        site.longest.fetch_max(nanoseconds, Relaxed);
    }
}
