//! Writing down what a run does: always its schedule, and on request each step with its call stack.

use std::ops::Range;

use libc::{c_int, c_void};

use crate::board::{Record, STACK_DEPTH, Segment, Step, log_slot, note};
use crate::sys;
use crate::world::{Id, Op, State, World};

pub type Stack = [u64; STACK_DEPTH];

impl Record {
    /// Notes that the thread has run up to `position`.
    pub fn extend(&mut self, thread: Id, position: u32, is_spurious: bool) {
        let count = self.summary.segments;
        let last = self.segments[..count].last_mut();
        if let Some(last) = last.filter(|it| it.thread as Id == thread && !is_spurious) {
            last.until = position;
        } else if let Some(free) = self.segments.get_mut(count) {
            *free = Segment {
                thread: thread as u16,
                spurious: is_spurious.into(),
                until: position,
            };
            self.summary.segments += 1;
        }
    }

    /// Notes the step that the thread is about to take.
    pub fn announce(&mut self, thread: Id, op: &Op, mut stack: Stack) {
        if stack[0] == 0 {
            stack[0] = op.site as u64;
        }
        let mut name = [0; 36];
        (name.iter_mut().zip(op.name.bytes())).for_each(|(to, byte)| *to = byte);
        self.next[thread] = Step {
            thread: thread as u16,
            kind: op.kind,
            note: 0,
            name,
            object: op.object as u64,
            value: 0,
            stack,
        };
    }

    /// Moves the step that was announced to the log.
    pub fn log(&mut self, thread: Id, note: u8) {
        self.log[log_slot(self.summary.logged)] = Step {
            note,
            ..self.next[thread]
        };
        self.summary.logged += 1;
        self.next[thread].kind = 0;
    }

    /// The latest step in the log, if it is this thread's.
    pub fn latest(&mut self, thread: Id) -> Option<&mut Step> {
        let step = &mut self.log[log_slot(self.summary.logged.checked_sub(1)?)];
        (step.thread as Id == thread).then_some(step)
    }

    /// Notes what holds up each thread, and where the program's modules are.
    pub fn describe(&mut self, world: &World) {
        for (id, step) in self.next[..world.threads.len()].iter_mut().enumerate() {
            let is_blocked =
                world.threads[id].state == State::Parked && world.readiness(id).is_none();
            (step.note, step.value) = match is_blocked.then(|| world.blocker(id)) {
                Some(Some(holder)) => (note::HELD, holder as i64),
                Some(None) => (note::BLOCKED, 0),
                None => (0, 0),
            };
        }
        let mut length = 0;
        sys::each_line(sys::MAPS, |line| {
            if let Some(room) = self.maps.get_mut(length..=length + line.len()) {
                room[..line.len()].copy_from_slice(line);
                room[line.len()] = b'\n';
                length += room.len();
            }
        });
        self.summary.maps_length = length;
    }
}

/// The addresses of this library, with its data.
pub fn own_image() -> Range<usize> {
    unsafe extern "C" {
        static __ehdr_start: libc::Elf64_Ehdr;
    }
    // SAFETY: the linker puts this symbol at our ELF header, which is mapped with the segment table.
    unsafe {
        let header = &raw const __ehdr_start;
        let table = header.byte_add((*header).e_phoff as usize);
        let segments: &[libc::Elf64_Phdr] =
            std::slice::from_raw_parts(table.cast(), (*header).e_phnum.into());
        let ends = segments.iter().map(|it| (it.p_vaddr + it.p_memsz) as usize);
        header.addr()..header.addr() + ends.max().unwrap_or(0)
    }
}

/// A frame of the calling thread, as the unwinder shows it.
pub struct Frame(*mut c_void);

unsafe extern "C" {
    fn _Unwind_Backtrace(
        visit: extern "C" fn(*mut c_void, *mut c_void) -> c_int,
        argument: *mut c_void,
    ) -> c_int;
    fn _Unwind_GetIPInfo(context: *mut c_void, is_exact: *mut c_int) -> usize;
    fn _Unwind_GetCFA(context: *mut c_void) -> usize;
    fn _Unwind_GetGR(context: *mut c_void, register: c_int) -> usize;
}

impl Frame {
    /// The return address or, in a frame that a signal interrupted, one past the instruction's start.
    pub fn address(&self) -> usize {
        let mut is_exact = 0;
        // SAFETY: the unwinder has passed us the context.
        unsafe { _Unwind_GetIPInfo(self.0, &mut is_exact) + is_exact as usize }
    }

    pub fn stack_pointer(&self) -> usize {
        // SAFETY: as above.
        unsafe { _Unwind_GetCFA(self.0) }
    }

    /// The registers that a call preserves.
    pub fn registers(&self) -> impl Iterator<Item = usize> {
        const DWARF_NUMBERS: &[c_int] = match cfg!(target_arch = "x86_64") {
            true => &[3, 6, 12, 13, 14, 15],
            false => &[
                19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 72, 73, 74, 75, 76, 77, 78, 79,
            ],
        };
        // SAFETY: as above, and the unwinder knows where each of these is.
        (DWARF_NUMBERS.iter()).map(|&number| unsafe { _Unwind_GetGR(self.0, number) })
    }
}

/// Visits the frames outside this library, innermost first, for as long as `visit` returns true.
pub fn each_frame(mut visit: &mut dyn FnMut(&Frame) -> bool) {
    extern "C" fn one(context: *mut c_void, visit: *mut c_void) -> c_int {
        const END_OF_STACK: c_int = 5;
        let frame = Frame(context);
        // SAFETY: this is the argument from below.
        let visit = unsafe { &mut *visit.cast::<&mut dyn FnMut(&Frame) -> bool>() };
        let goes_on = own_image().contains(&frame.address()) || visit(&frame);
        if goes_on { 0 } else { END_OF_STACK }
    }
    // SAFETY: the callback takes its argument for what it is.
    unsafe { _Unwind_Backtrace(one, (&raw mut visit).cast()) };
}

/// The calling thread's stack, from the frame that returns to `site` if that is not 0.
pub fn stack(site: usize) -> Stack {
    let (mut stack, mut depth) = (Stack::default(), 0);
    each_frame(&mut |frame| {
        if depth > 0 || site == 0 || frame.address() == site {
            stack[depth] = frame.address() as u64;
            depth += 1;
        }
        depth < STACK_DEPTH
    });
    stack
}
