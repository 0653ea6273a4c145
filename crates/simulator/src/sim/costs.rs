//! What the simulator charges. `calibration/costs.c` measures these under the same names.

macro_rules! costs {
    ($($(#[$doc:meta])* $name:ident = $default:expr,)*) => {
        /// Times in nanoseconds.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub struct Costs {
            $($(#[$doc])* pub $name: u64,)*
        }

        impl Default for Costs {
            fn default() -> Self {
                Self { $($name: $default,)* }
            }
        }

        impl Costs {
            pub const NAMES: &[&str] = &[$(stringify!($name),)*];

            pub fn named(&mut self, name: &str) -> Option<&mut u64> {
                match name {
                    $(stringify!($name) => Some(&mut self.$name),)*
                    _ => None,
                }
            }
        }
    };
}

costs! {
    /// A thousand dependent multiply-adds, in which workloads count their work.
    thousand_steps = 1_340,
    /// A call into a shared library.
    call = 3,
    /// An atomic read-modify-write of a line that the core owns.
    update = 3,
    spin_pause = 26,
    clock_reading = 29,
    /// Moving a cache line between two cores of a socket. Neighbours measure 27, but few of the
    /// cores of a large machine are neighbours, so this is assumed.
    transfer = 100,
    /// The same between sockets. Assumed.
    far_transfer = 250,
    /// How soon a line that is only being read serves the next reader. Assumed.
    shared_read = 10,
    /// A futex call that neither sleeps nor wakes.
    system_call = 520,
    /// A yield that finds no other thread.
    lone_yield = 1_030,
    /// A yield and the switch to another thread.
    yield_handover = 2_050,
    /// A wake-up, a sleep and the switch to the woken thread, all on one core.
    futex_handover = 3_180,
    /// Walking past a sleeper that a wake-up's mask leaves out, among the first 256, whose entries
    /// the nearest caches hold.
    near_sleeper = 8,
    /// The same for each further sleeper. Together they give 2 µs for 256, and 15 µs for 768.
    far_sleeper = 25,
    /// The waker's time for a thread that goes to another core.
    wake_call = 3_660,
    /// From the start of that call until the thread runs on a core that was idle.
    wake_delay = 8_630,
    /// The CPU time of a sleep that leaves its core idle.
    sleeper_cpu = 10_200,
    /// How much later than its time-out a wait on a futex ends. This is Linux's default.
    timer_slack = 50_000,
    /// From the end of a timed sleep until the thread runs on a core that was idle.
    nap_lateness = 11_260,
    /// How long a thread keeps a core that others are waiting for.
    slice = 4_000_000,
}

/// How many sleepers cost `near_sleeper` each.
const NEAR_SLEEPERS: u64 = 256;

impl Costs {
    /// The names of the sets of costs, the default first.
    pub const SETS: [&str; 2] = ["epyc", "quick"];

    /// The set with that name. `quick` is for machines such as a Graviton or a Xeon: a line moves in
    /// half the time, and the kernel's work costs a third.
    pub fn set(name: &str) -> Option<Self> {
        let epyc = Self::default();
        let quick = Self {
            transfer: 50,
            system_call: epyc.system_call / 3,
            lone_yield: epyc.lone_yield / 3,
            yield_handover: epyc.yield_handover / 3,
            futex_handover: epyc.futex_handover / 3,
            wake_call: epyc.wake_call / 3,
            wake_delay: epyc.wake_delay / 3,
            sleeper_cpu: epyc.sleeper_cpu / 3,
            nap_lateness: epyc.nap_lateness / 3,
            ..epyc
        };
        let index = Self::SETS.iter().position(|&each| each == name)?;
        Some([epyc, quick][index])
    }

    /// A wake-up's time for that many sleepers that it does not wake.
    pub(super) fn walk_past(&self, sleepers: u64) -> u64 {
        let near = sleepers.min(NEAR_SLEEPERS);
        near * self.near_sleeper + (sleepers - near) * self.far_sleeper
    }

    /// Changing a core from one thread to another.
    pub(super) fn switch(&self) -> u64 {
        self.yield_handover.saturating_sub(self.lone_yield)
    }

    /// The waker's time, beyond the call, for a thread that only joins a run queue.
    pub(super) fn enqueue(&self) -> u64 {
        (self.futex_handover).saturating_sub(self.switch() + 2 * self.system_call)
    }
}
