//! Telling spinning that can never end from a loop that is only long.
//!
//! A loop may count its rounds, so no number of steps is evidence. The evidence is that the whole
//! process, registers and memory, comes back to a state that it was in before, although every
//! thread that could run has run, under thousands of random choices, and none has read a clock.
//!
//! The loop might still be asking the kernel for news. So the first such return only *seals* the
//! process: from then on any system call of the program's cuts the run off. The second return is
//! the verdict.

use std::ops::Range;

use arrayvec::ArrayVec;
use libc::{c_int, c_void, sock_filter};

use crate::board::{Board, kind};
use crate::record::{each_frame, own_image};
use crate::sys::{self, PAGE, call, mix};
use crate::world::{Op, State, World};

/// The steps that must lie between two equal states, or a third of all so far if that is more.
const SHORTEST_PROOF: u64 = 8000;
/// The room below a parked thread's stack pointer that this library's frames may have changed.
const OUR_FRAMES: usize = 24 << 10;
/// A larger mapping, such as a sanitizer's shadow memory, would take too long to look through.
const LARGEST_MAPPING: usize = 4 << 30;

struct Sample {
    effort: u64,
    step: u64,
    registers: u64,
    /// It is costly, and so is taken only if the registers have been seen before.
    memory: Option<u64>,
}

pub struct Proof {
    /// The steps of the fair walk so far. A tick of the clock counts as many.
    effort: u64,
    next_sample: u64,
    samples: ArrayVec<Sample, 256>,
    pub is_sealed: bool,
}

impl Proof {
    pub const fn new() -> Self {
        Self {
            effort: 0,
            next_sample: 0,
            samples: ArrayVec::new_const(),
            is_sealed: false,
        }
    }

    /// Whether the fair walk has gone on a thousand times longer than a short program needs.
    pub fn is_long(&self) -> bool {
        self.effort > 200_000
    }

    /// Counts a step, and returns whether a sample is due.
    pub fn count(&mut self, op: &Op) -> bool {
        self.effort += match (op.kind, self.is_sealed) {
            (kind::PREEMPTED, false) => 2000,
            (kind::PREEMPTED, true) => 8,
            _ => 1,
        };
        self.effort >= self.next_sample
    }

    /// Takes a sample while every thread is parked. Returns whether the state is an old one.
    pub fn has_returned(
        &mut self,
        world: &World,
        step: u64,
        clock_reads: u64,
        board: usize,
    ) -> bool {
        let live = || world.threads.iter().filter(|it| it.state != State::Ended);
        let registers = live().fold(clock_reads, |hash, thread| {
            let op = &thread.op;
            let place = mix(op.kind.into(), op.object as u64);
            mix(mix(hash, place), thread.registers.0)
        });
        let alike = || self.samples.iter().filter(|it| it.registers == registers);
        let mut pages = 0;
        let memory = alike()
            .next()
            .and_then(|_| hash_memory(world, board, &mut pages));
        let has_returned = alike().any(|old| {
            let was_fair = live().all(|it| {
                let could_run = it.could_run_at > old.step || it.op.deadline.is_some();
                !could_run || it.ran_at > old.step
            });
            let is_old = self.effort - old.effort >= SHORTEST_PROOF.max(self.effort / 3);
            memory.is_some() && old.memory == memory && is_old && was_fair
        });
        if self.samples.is_full() {
            self.samples.remove(0);
        }
        self.samples.push(Sample {
            effort: self.effort,
            step,
            registers,
            memory,
        });
        // The odd part keeps the samples out of step with the loop.
        self.next_sample = self.effort + self.effort / 32 + 2 * pages + mix(step, 0) % 64;
        has_returned
    }

    /// Makes each system call from outside this library end the process, except those that the
    /// scheduler causes. Where there is no seccomp, the proof goes without this.
    pub fn seal(&mut self) {
        extern "C" fn give_up(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
            sys::exit(0);
        }
        self.is_sealed = true;
        self.samples.clear();
        sys::handle(libc::SIGSYS, give_up, 0);
        let op = |code: u32, k: u32, jt: u8, jf: u8| sock_filter {
            code: code as u16,
            jt,
            jf,
            k,
        };
        let load = |offset| op(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, offset, 0, 0);
        let jump = |test, k, jt, jf| op(libc::BPF_JMP | test, k, jt, jf);
        let (image, number, address_low, address_high) = (own_image(), 0, 8, 12);
        let filter = [
            load(number),
            jump(libc::BPF_JEQ, libc::SYS_futex as u32, 6, 0),
            jump(libc::BPF_JEQ, libc::SYS_rt_sigreturn as u32, 5, 0),
            load(address_high),
            jump(libc::BPF_JEQ, (image.start >> 32) as u32, 0, 4),
            load(address_low),
            jump(libc::BPF_JGE, image.start as u32, 0, 2),
            jump(libc::BPF_JGE, image.end as u32, 1, 0),
            op(libc::BPF_RET, libc::SECCOMP_RET_ALLOW, 0, 0),
            op(libc::BPF_RET, libc::SECCOMP_RET_TRAP, 0, 0),
        ];
        let program = libc::sock_fprog {
            len: filter.len() as u16,
            filter: filter.as_ptr().cast_mut(),
        };
        let (mode, flags) = (
            libc::SECCOMP_SET_MODE_FILTER,
            libc::SECCOMP_FILTER_FLAG_TSYNC,
        );
        // SAFETY: the calls only read the program.
        unsafe {
            let _ = call!(SYS_prctl, libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
            let _ = call!(SYS_seccomp, mode, flags, &raw const program);
        }
    }
}

/// A hash of the registers that the calling thread had when it called this library, and its stack pointer.
pub fn registers_at_call() -> (u64, usize) {
    let mut found = (0, 0);
    each_frame(&mut |frame| {
        let registers = frame.registers();
        let hash = registers.fold(frame.address() as u64, |hash, it| mix(hash, it as u64));
        found = (hash, frame.stack_pointer());
        false
    });
    found
}

/// The same for a thread that a signal has interrupted, and the address of its instruction.
///
/// # Safety
/// `context` is the third argument of a signal handler.
pub unsafe fn registers_at_signal(context: *mut c_void) -> ((u64, usize), usize) {
    // SAFETY: the caller's promise. The words are the general and the vector registers.
    unsafe {
        let machine = &(*context.cast::<libc::ucontext_t>()).uc_mcontext;
        let words = |start: *const u64, count| std::slice::from_raw_parts(start, count);
        #[cfg(target_arch = "x86_64")]
        let (general, vector, stack, address) = (
            words(machine.gregs.as_ptr().cast(), 17),
            words(machine.fpregs.cast::<u64>().add(4), 48),
            // Leaf functions keep data in the 128 bytes below the stack pointer.
            machine.gregs[libc::REG_RSP as usize] as usize - 128,
            machine.gregs[libc::REG_RIP as usize] as usize,
        );
        #[cfg(target_arch = "aarch64")]
        let (general, vector, stack, address) = (
            words(machine.regs.as_ptr(), 33),
            words(std::ptr::from_ref(machine).cast::<u64>().add(38), 64),
            machine.sp as usize,
            machine.pc as usize,
        );
        let hash = (general.iter().chain(vector)).fold(0, |hash, &word| mix(hash, word));
        ((hash, stack), address)
    }
}

/// `None` if another process may write to the program's memory, or there is too much of it.
fn hash_memory(world: &World, board: usize, pages: &mut u64) -> Option<u64> {
    let ours = [own_image(), board..board + size_of::<Board>()];
    let live = world.threads.iter().filter(|it| it.state != State::Ended);
    let frames = live.map(|it| it.registers.1.saturating_sub(OUR_FRAMES)..it.registers.1);
    let left_out = frames.chain(ours);
    let (mut hash, mut is_whole) = (0, true);
    let is_listed = sys::each_mapping(|mapping, is_shared| {
        is_whole &= mapping.start == board || (!is_shared && mapping.len() <= LARGEST_MAPPING);
        if !is_whole || mapping.start == board {
            return;
        }
        each_resident_page(mapping, |page| {
            *pages += 1;
            let touches = |it: &Range<usize>| it.start < page.end && page.start < it.end;
            let gaps: ArrayVec<_, 4> = left_out.clone().filter(touches).take(4).collect();
            for address in page.step_by(size_of::<u64>()) {
                if !gaps.iter().any(|gap| gap.contains(&address)) {
                    // SAFETY: the page is readable, and no thread is running.
                    let word = unsafe { (address as *const u64).read_volatile() };
                    // A page of zeros is the same whether it has been touched or not.
                    if word != 0 {
                        hash = mix(hash, word ^ (address as u64).rotate_left(32));
                    }
                }
            }
        });
    });
    (is_listed && is_whole).then_some(hash)
}

fn each_resident_page(mapping: Range<usize>, mut visit: impl FnMut(Range<usize>)) {
    // SAFETY: the call only reads what the kernel passed to the loader.
    let size = (unsafe { libc::getauxval(libc::AT_PAGESZ) } as usize).max(PAGE);
    let mut resident = [0u8; 1024];
    for start in mapping.clone().step_by(resident.len() * size) {
        let count = resident.len().min((mapping.end - start) / size);
        // SAFETY: the call writes a byte for each of `count` pages.
        if unsafe { call!(SYS_mincore, start, count * size, &raw mut resident) }.is_ok() {
            let indices = (0..count).filter(|&index| resident[index] & 1 != 0);
            indices.for_each(|index| visit(start + index * size..start + (index + 1) * size));
        }
    }
}
