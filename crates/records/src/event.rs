//! What the processes tell the command as it happens.
//!
//! Any words decode to an event or to none, since a faulty program may scribble over them.

use super::layout::{ADDRESS_BITS, Access, EVENT_WORDS};

/// A call that asks for a lock, or waits at some other object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Call {
    pub key: u64,
    /// The object's place if it is a static, and the number of the stack that initialised it.
    pub place: u64,
    pub origin: u16,
    pub stack: u16,
    pub access: Access,
    /// Whether this is a read that a waiting writer holds back.
    pub yields_to_writers: bool,
    pub is_timed: bool,
    /// Whether the object is known to be open to other processes, whose use of it goes unseen.
    pub is_shared: bool,
}

impl Call {
    /// One with no time limit, of which nothing else is known.
    #[inline(always)]
    pub fn new(key: u64, access: Access, stack: u32) -> Self {
        Self {
            key,
            place: 0,
            origin: 0,
            stack: stack as u16,
            access,
            yields_to_writers: false,
            is_timed: false,
            is_shared: false,
        }
    }

    pub fn address(&self) -> u64 {
        self.key % (1 << ADDRESS_BITS)
    }

    /// The number of the process.
    pub fn process(&self) -> u16 {
        (self.key >> ADDRESS_BITS) as u16
    }

    #[inline(always)]
    pub fn encode(self) -> [u64; 3] {
        let rest = u64::from(self.origin)
            | u64::from(self.stack) << 16
            | (self.access as u64) << 32
            | u64::from(self.yields_to_writers) << 40
            | u64::from(self.is_timed) << 41
            | u64::from(self.is_shared) << 42;
        [self.key, self.place, rest]
    }

    pub fn decode([key, place, rest]: [u64; 3]) -> Self {
        Self {
            key,
            place,
            origin: rest as u16,
            stack: (rest >> 16) as u16,
            access: Access::from_number((rest >> 32) as u8),
            yields_to_writers: rest >> 40 & 1 != 0,
            is_timed: rest >> 41 & 1 != 0,
            is_shared: rest >> 42 & 1 != 0,
        }
    }
}

/// The end of a program's path, followed by zeros.
pub type Name = [u8; 48];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum What {
    /// The preload has started in a new program, which is the module of this number.
    Loaded(u32),
    /// The process is the child of a `fork`, in that program.
    Forked(u32),
    /// The process is about to call `exec`.
    Executes(Name),
    /// That call has failed, and the process goes on.
    Continues,
    /// The process has been started by `posix_spawn`. It may have told of its loading already.
    Spawned(Name),
    /// The process has been given a number. It is a copy of the `parent`, unless that is 0.
    Numbered { process: u16, parent: u16 },
    /// For the first time, a thread has released a lock that another took.
    HandedOver,
    /// The thread holds one lock, and is prepared to wait for ever for another.
    Order { held: Call, wanted: Call },
    /// The life of the lock with this key has begun or ended.
    Forgotten(u64),
    /// A wait, or the part of a hold during which others waited. The site is an index.
    Span { site: u32, start: u64, length: u64 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub process_id: u32,
    pub thread: u32,
    pub what: What,
}

impl Event {
    pub fn encode(self) -> [u64; EVENT_WORDS] {
        let one = |word: u64| [word, 0, 0, 0, 0, 0];
        let text = |name: Name| {
            let (words, _) = name.as_chunks();
            std::array::from_fn(|index| u64::from_ne_bytes(words[index]))
        };
        let (tag, [a, b, c, d, e, f]) = match self.what {
            What::Loaded(program) => (1, one(program.into())),
            What::Forked(program) => (2, one(program.into())),
            What::Executes(name) => (3, text(name)),
            What::Continues => (4, one(0)),
            What::Spawned(name) => (5, text(name)),
            What::Numbered { process, parent } => (6, [process.into(), parent.into(), 0, 0, 0, 0]),
            What::HandedOver => (7, one(0)),
            What::Order { held, wanted } => {
                let ([a, b, c], [d, e, f]) = (held.encode(), wanted.encode());
                (8, [a, b, c, d, e, f])
            }
            What::Forgotten(key) => (9, one(key)),
            What::Span {
                site,
                start,
                length,
            } => (10, [site.into(), start, length, 0, 0, 0]),
        };
        // Linux's ids have at most 22 bits.
        let head = u64::from(self.process_id) << 32 | u64::from(self.thread) << 8 | tag;
        [head, a, b, c, d, e, f]
    }

    pub fn decode([head, a, b, c, d, e, f]: [u64; EVENT_WORDS]) -> Option<Self> {
        let name = || {
            let words = [a, b, c, d, e, f].map(u64::to_ne_bytes);
            std::array::from_fn(|index| words.as_flattened()[index])
        };
        let what = match head as u8 {
            1 => What::Loaded(a as u32),
            2 => What::Forked(a as u32),
            3 => What::Executes(name()),
            4 => What::Continues,
            5 => What::Spawned(name()),
            6 => What::Numbered {
                process: a as u16,
                parent: b as u16,
            },
            7 => What::HandedOver,
            8 => What::Order {
                held: Call::decode([a, b, c]),
                wanted: Call::decode([d, e, f]),
            },
            9 => What::Forgotten(a),
            10 => What::Span {
                site: a as u32,
                start: b,
                length: c,
            },
            _ => return None,
        };
        Some(Self {
            process_id: (head >> 32) as u32,
            thread: head as u32 >> 8,
            what,
        })
    }
}
