//! Unwinding the stacks of another process.

use std::cell::OnceCell;

use gimli::{BaseAddresses, CieOrFde, EhFrameOffset, UnwindSection};
use mylib_records::unwind::{self, Entry, FRAME_POINTER, Registers, STACK_POINTER};
use object::read::ReadCache;
use object::{Object, ObjectSection, ReadRef};

use super::process::{PAGE, Process};
use super::{machine_code, registers};
use crate::waits::kernel::{State, Task};

const MOST_FRAMES: usize = 64;
/// So many bytes are copied of the stack of a running thread, or searched for a lost frame.
const TOP_OF_STACK: u64 = 1 << 16;
/// The lock functions' own frames take less than this, even under a profile.
const LOCK_FRAMES: u64 = 1 << 11;

#[derive(Default)]
pub struct Stack {
    /// Each function's registers, innermost first.
    pub frames: Vec<Registers>,
}

impl Stack {
    pub fn instructions(&self) -> impl Iterator<Item = u64> {
        self.frames.iter().map(Registers::instruction)
    }

    /// The values that the innermost functions have in registers or on the stack.
    pub fn values(&self, process: &Process) -> Vec<u64> {
        let Some(innermost) = self.frames.first() else {
            return Vec::new();
        };
        let top = innermost.get(STACK_POINTER).unwrap_or(0);
        let slots = (top..top.saturating_add(LOCK_FRAMES)).step_by(8);
        let registers = (0..32).filter_map(|number| innermost.get(number));
        registers
            .chain(slots.map_while(|slot| process.word(slot)))
            .collect()
    }
}

pub struct Unwinder<'a> {
    process: &'a Process,
    /// For each module, and last for the vDSO.
    tables: Vec<OnceCell<Option<Table>>>,
}

/// A module's `.eh_frame`. Static programs may lack its index, so this has one of its own.
struct Table {
    bytes: Vec<u8>,
    address: u64,
    /// The start of each function in the process, and the offset of its entry.
    functions: Vec<(u64, usize)>,
}

impl Table {
    fn read<'a>(file: impl ReadRef<'a>, bias: u64) -> Option<Self> {
        let file = object::File::parse(file).ok()?;
        let section = file.section_by_name(".eh_frame")?;
        let (bytes, address) = (section.data().ok()?, section.address().wrapping_add(bias));
        let (section, bases) = (
            unwind::section(bytes),
            BaseAddresses::default().set_eh_frame(address),
        );
        let (mut entries, mut functions) = (section.entries(&bases), Vec::new());
        while let Ok(Some(entry)) = entries.next() {
            if let CieOrFde::Fde(entry) = entry
                && let Ok(entry) = entry.parse(UnwindSection::cie_from_offset)
            {
                functions.push((entry.initial_address(), entry.offset()));
            }
        }
        functions.sort_unstable();
        Some(Self {
            bytes: bytes.into(),
            address,
            functions,
        })
    }

    fn entry_for(&self, instruction: u64) -> Option<Entry<'_>> {
        let after = self
            .functions
            .partition_point(|&(start, _)| start <= instruction);
        let offset = EhFrameOffset(self.functions[after.checked_sub(1)?].1);
        let section = unwind::section(&self.bytes);
        let bases = BaseAddresses::default().set_eh_frame(self.address);
        let entry = section
            .fde_from_offset(&bases, offset, UnwindSection::cie_from_offset)
            .ok()?;
        entry.contains(instruction).then_some(Entry {
            section,
            bases,
            entry,
        })
    }
}

impl<'a> Unwinder<'a> {
    pub fn new(process: &'a Process) -> Self {
        let tables = (0..=process.space.modules().len()).map(|_| OnceCell::new());
        Self {
            process,
            tables: tables.collect(),
        }
    }

    /// The thread's stack, and the call that goes with it. It has none if it has moved meanwhile.
    pub fn capture(&self, mut task: Task) -> (Task, Stack) {
        let blocked = registers::without_stopping(&task);
        let stopped = registers::while_stopped(&task, |registers| {
            // A blocked thread's stack will keep, but for the part that says what it waits for.
            let length = if blocked.is_some() {
                LOCK_FRAMES + PAGE
            } else {
                TOP_OF_STACK
            };
            let top = registers.get(STACK_POINTER).unwrap_or(0);
            let mut pages = (top..top.saturating_add(length)).step_by(PAGE as usize);
            pages.all(|page| self.process.word(page).is_some());
            registers
        });
        if let (Some(blocked), Some(stopped)) = (&blocked, &stopped)
            && blocked.get(STACK_POINTER) != stopped.get(STACK_POINTER)
        {
            task.call = State::Running;
        }
        let frames = std::iter::successors(stopped.or(blocked), |callee| self.caller(callee));
        let frames = frames.take(MOST_FRAMES).collect();
        (task, Stack { frames })
    }

    fn entry_for(&self, instruction: u64) -> Option<Entry<'_>> {
        let (process, modules) = (self.process, self.process.space.modules());
        let table = match modules
            .iter()
            .position(|it| it.range.contains(&instruction))
        {
            Some(index) => self.tables[index].get_or_init(|| {
                let file = mylib_names::open(modules[index].module.path())?;
                Table::read(&ReadCache::new(file), modules[index].bias)
            }),
            None => self.tables[modules.len()].get_or_init(|| {
                Table::read(&process.copy(process.vdso.clone())?[..], process.vdso.start)
            }),
        };
        table.as_ref()?.entry_for(instruction)
    }

    fn caller(&self, callee: &Registers) -> Option<Registers> {
        let entry = self.entry_for(callee.instruction())?;
        let mut read = |address| self.process.word(address);
        let mut with_guess = || {
            let mut callee = callee.clone();
            callee.set(
                FRAME_POINTER,
                Some(self.guess_frame_pointer(&callee, &entry)?),
            );
            callee.caller(&entry, &mut read)
        };
        let caller = callee.caller(&entry, &mut |address| self.process.word(address));
        caller.or_else(&mut with_guess).filter(|it| it.address != 0)
    }

    /// For a thread that could not be stopped. A frame pointer points just below the function's
    /// return address, which is taken to be the first word that follows a call to the function.
    fn guess_frame_pointer(&self, registers: &Registers, of: &Entry) -> Option<u64> {
        if registers.get(FRAME_POINTER).is_some() {
            return None;
        }
        let (process, top) = (self.process, registers.get(STACK_POINTER)?);
        let slots = (top..top.saturating_add(TOP_OF_STACK)).step_by(8);
        let mut words = slots.map_while(|slot| Some((slot, process.word(slot + 8)?)));
        let found = words.find(|&(_, word)| {
            machine_code::may_call(process, word, of.entry.initial_address())
                && self.entry_for(word - 1).is_some()
        });
        found.map(|(slot, _)| slot)
    }
}
