//! The two models of shared memory.

use crate::threads::MOST_THREADS;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ops::Range;

const LINE: usize = 64;

/// What makes an access remote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Model {
    /// Cache-coherent: it is the processor's first to that line, or its first since another
    /// processor wrote to the line.
    Cc,
    /// Distributed shared memory: the word lies outside the processor's own memory. That holds what
    /// was placed there, and any other word that no second processor has touched.
    Dsm,
}

impl Model {
    pub const ALL: [Self; 2] = [Self::Cc, Self::Dsm];

    pub fn name(self) -> &'static str {
        match self {
            Self::Cc => "cc",
            Self::Dsm => "dsm",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    /// A store or a read-modify-write, even a compare-and-swap that fails.
    Write,
}

/// The grain at which a model tells accesses apart: a line in CC, and a word in DSM.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct UnitId(usize);

struct Unit {
    line: usize,
    locality: Locality,
    writes: u64,
    /// The processors to wake at the next write.
    watchers: Vec<u32>,
}

/// For whom a unit is local.
enum Locality {
    /// One bit for each processor that has a copy.
    Cached([u64; MOST_THREADS as usize / 64]),
    Placed(u32),
    TouchedOnlyBy(u32),
    Shared,
}

pub struct Memory {
    model: Model,
    units: Vec<Unit>,
    unit_ids: FxHashMap<usize, UnitId>,
    /// When each line will have served the accesses that are waiting for it.
    free_at: Vec<u64>,
    line_ids: FxHashMap<usize, usize>,
    /// From the start of a range to its end and its processor.
    placed: BTreeMap<usize, (usize, u32)>,
}

impl Memory {
    pub fn new(model: Model) -> Self {
        Self {
            model,
            units: Vec::new(),
            unit_ids: FxHashMap::default(),
            free_at: Vec::new(),
            line_ids: FxHashMap::default(),
            placed: BTreeMap::new(),
        }
    }

    pub fn place(&mut self, addresses: Range<usize>, processor: u32) {
        self.placed
            .insert(addresses.start, (addresses.end, processor));
    }

    /// The unit that holds `address`, which `processor` is about to access.
    pub fn unit(&mut self, address: usize, processor: u32) -> UnitId {
        let key = match self.model {
            Model::Cc => address / LINE,
            Model::Dsm => address,
        };
        *self.unit_ids.entry(key).or_insert_with(|| {
            let line = *self.line_ids.entry(address / LINE).or_insert_with(|| {
                self.free_at.push(0);
                self.free_at.len() - 1
            });
            let locality = match (self.model, self.placed.range(..=address).next_back()) {
                (Model::Cc, _) => Locality::Cached(Default::default()),
                (Model::Dsm, Some((_, &(end, home)))) if address < end => Locality::Placed(home),
                (Model::Dsm, _) => Locality::TouchedOnlyBy(processor),
            };
            self.units.push(Unit {
                line,
                locality,
                writes: 0,
                watchers: Vec::new(),
            });
            UnitId(self.units.len() - 1)
        })
    }

    pub fn is_remote(&self, UnitId(unit): UnitId, processor: u32) -> bool {
        match &self.units[unit].locality {
            Locality::Cached(copies) => copies[processor as usize / 64] & bit(processor) == 0,
            Locality::Placed(home) | Locality::TouchedOnlyBy(home) => *home != processor,
            Locality::Shared => true,
        }
    }

    /// Queues a remote access, and returns when it will take effect. A line serves one each tick.
    pub fn enqueue(&mut self, UnitId(unit): UnitId, now: u64) -> u64 {
        let free_at = &mut self.free_at[self.units[unit].line];
        *free_at = now.max(*free_at) + 1;
        *free_at
    }

    /// The access takes effect. Returns the watchers that it concerns.
    pub fn perform(&mut self, UnitId(unit): UnitId, processor: u32, access: Access) -> Vec<u32> {
        let unit = &mut self.units[unit];
        match &mut unit.locality {
            Locality::Cached(copies) => {
                if access == Access::Write {
                    copies.fill(0);
                }
                copies[processor as usize / 64] |= bit(processor);
            }
            Locality::TouchedOnlyBy(first) if *first != processor => {
                unit.locality = Locality::Shared
            }
            _ => {}
        }
        if access == Access::Read {
            return Vec::new();
        }
        unit.writes += 1;
        std::mem::take(&mut unit.watchers)
    }

    /// How often the unit has been written.
    pub fn writes(&self, UnitId(unit): UnitId) -> u64 {
        self.units[unit].writes
    }

    pub fn watch(&mut self, UnitId(unit): UnitId, processor: u32) {
        self.units[unit].watchers.push(processor);
    }
}

fn bit(processor: u32) -> u64 {
    1 << (processor % 64)
}
