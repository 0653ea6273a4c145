//! Coherent caches that never evict. A line has one writer or many readers, and moves to one core
//! at a time, in the order in which they asked.

use super::costs::Costs;
use rustc_hash::FxHashMap;

pub const MOST_CORES: u32 = 256;
pub const MOST_SOCKETS: u32 = u32::BITS;

const LINE_BYTES: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Load,
    Store,
    /// A read-modify-write, even a compare-and-swap that fails.
    Update,
}

#[derive(Default)]
pub struct Line {
    /// A bit for each core that has a copy.
    holders: [u64; MOST_CORES as usize / 64],
    /// Its one holder may write.
    is_owned: bool,
    /// When it will have served the requests so far.
    pub free_at: u64,
    /// By then: a bit for each socket that has a copy, and whether the last request was to write.
    sockets: u32,
    was_written: bool,
}

/// When a request is served.
pub struct Transfer {
    pub start: u64,
    pub length: u64,
}

impl Line {
    #[inline]
    pub fn is_hit(&self, core: u32, access: Access) -> bool {
        self.holders[core as usize / 64] & bit(core) != 0
            && (access == Access::Load || self.is_owned)
    }

    /// Queues a miss. Its length is scaled by `jitter`.
    pub fn request(
        &mut self,
        socket: u32,
        access: Access,
        now: u64,
        costs: &Costs,
        jitter: impl FnOnce(u64) -> u64,
    ) -> Transfer {
        let (own, writes) = (1 << socket, access != Access::Load);
        let is_far = self.sockets & !own != 0 && (writes || self.sockets & own == 0);
        let start = now.max(self.free_at);
        let length = jitter(match is_far {
            true => costs.far_transfer,
            false => costs.transfer,
        });
        self.free_at = match writes || self.was_written || is_far {
            true => start + length,
            false => start + costs.shared_read,
        };
        self.sockets = if writes { own } else { self.sockets | own };
        self.was_written = writes;
        Transfer { start, length }
    }

    /// The miss takes effect.
    pub fn give(&mut self, core: u32, access: Access) {
        self.is_owned = access != Access::Load;
        if self.is_owned {
            self.holders.fill(0);
        }
        self.holders[core as usize / 64] |= bit(core);
    }
}

#[derive(Default)]
pub struct Caches(FxHashMap<usize, Line>);

impl Caches {
    #[inline]
    pub fn line(&mut self, address: usize) -> &mut Line {
        self.0.entry(address / LINE_BYTES).or_default()
    }
}

fn bit(core: u32) -> u64 {
    1 << (core % 64)
}
