//! From a function's registers to its caller's, by the unwind tables, which `gimli` reads.
//!
//! It reads the stack only through its caller. So a damaged or hand-made stack just ends the walk,
//! where libgcc's unwinder would crash.

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EndianSlice, Evaluation, EvaluationResult, EvaluationStorage,
    FrameDescriptionEntry, NativeEndian, Piece, Register, RegisterRule, UnwindContext,
    UnwindContextStorage, UnwindExpression, UnwindTableRow, Value,
};

pub type Bytes<'a> = EndianSlice<'a, NativeEndian>;

/// DWARF's numbers for two registers.
pub const FRAME_POINTER: usize = if cfg!(target_arch = "aarch64") { 29 } else { 6 };
pub const STACK_POINTER: usize = if cfg!(target_arch = "aarch64") { 31 } else { 7 };

/// The general registers, by DWARF's numbers.
#[derive(Clone, Default)]
pub struct Registers {
    /// Where the function is.
    pub address: u64,
    /// Whether that is a return address. Otherwise the function was interrupted there.
    pub has_called: bool,
    values: [u64; 32],
    /// A bit for each of the values.
    known: u32,
}

/// The entry of a module's `.eh_frame` that covers a function.
pub struct Entry<'a> {
    pub section: EhFrame<Bytes<'a>>,
    pub bases: BaseAddresses,
    pub entry: FrameDescriptionEntry<Bytes<'a>>,
}

/// Room for what compilers and glibc write, and little more, since the stack may be small.
struct Room;

impl UnwindContextStorage<usize> for Room {
    type Rules = [(Register, RegisterRule<usize>); 22];
    type Stack = [UnwindTableRow<usize, Self>; 3];
}

impl<'a> EvaluationStorage<Bytes<'a>> for Room {
    type Stack = [Value; 8];
    type ExpressionStack = [(Bytes<'a>, Bytes<'a>); 0];
    type Result = [Piece<Bytes<'a>>; 1];
}

/// Reads `bytes` as an `.eh_frame`.
pub fn section(bytes: &[u8]) -> EhFrame<Bytes<'_>> {
    let mut section = EhFrame::new(bytes, NativeEndian);
    if cfg!(target_arch = "aarch64") {
        section.set_vendor(gimli::Vendor::AArch64);
    }
    section
}

impl Registers {
    pub fn get(&self, number: usize) -> Option<u64> {
        (self.values.get(number).copied()).filter(|_| self.known >> number & 1 != 0)
    }

    pub fn set(&mut self, number: usize, value: Option<u64>) {
        if let Some(place) = self.values.get_mut(number) {
            *place = value.unwrap_or(0);
            self.known = self.known & !(1 << number) | u32::from(value.is_some()) << number;
        }
    }

    /// An address inside the function's current instruction. A return address may lie in the next function.
    pub fn instruction(&self) -> u64 {
        self.address.wrapping_sub(self.has_called.into())
    }

    /// The caller's registers, if they can be found. `read` gives a word of the stack.
    pub fn caller(&self, of: &Entry, read: &mut dyn FnMut(u64) -> Option<u64>) -> Option<Self> {
        /// AArch64 may sign a return address in the bits above these.
        const ADDRESS: u64 = (1 << 48) - 1;

        let mut context = UnwindContext::<usize, Room>::new_in();
        let row = (of.entry)
            .unwind_info_for_address(&of.section, &of.bases, &mut context, self.instruction())
            .ok()?;
        let frame = match *row.cfa() {
            CfaRule::RegisterAndOffset { register, offset } => {
                self.get(register.0.into())?.wrapping_add_signed(offset)
            }
            CfaRule::Expression(expression) => self.evaluate(of, expression, None, read)?,
        };
        let mut caller = self.clone();
        caller.set(STACK_POINTER, Some(frame));
        for (register, rule) in row.registers() {
            let value = match *rule {
                RegisterRule::SameValue => continue,
                RegisterRule::Offset(offset) => read(frame.wrapping_add_signed(offset)),
                RegisterRule::ValOffset(offset) => Some(frame.wrapping_add_signed(offset)),
                RegisterRule::Register(other) => self.get(other.0.into()),
                RegisterRule::Expression(it) => self
                    .evaluate(of, it, Some(frame), read)
                    .and_then(&mut *read),
                RegisterRule::ValExpression(it) => self.evaluate(of, it, Some(frame), read),
                _ => None,
            };
            caller.set(register.0.into(), value);
        }
        let link = usize::from(of.entry.cie().return_address_register().0);
        caller.address = caller.get(link)? & ADDRESS;
        // It is used up, so the walk ends at a function that has not saved its own.
        caller.set(link, None);
        caller.has_called = !of.entry.is_signal_trampoline();
        Some(caller)
    }

    #[cold]
    #[inline(never)]
    fn evaluate(
        &self,
        of: &Entry,
        expression: UnwindExpression<usize>,
        frame: Option<u64>,
        read: &mut dyn FnMut(u64) -> Option<u64>,
    ) -> Option<u64> {
        let code = expression.get(&of.section).ok()?.0;
        let mut machine = Evaluation::<_, Room>::new_in(code, of.entry.cie().encoding());
        machine.set_max_iterations(100);
        if let Some(frame) = frame {
            machine.set_initial_value(frame);
        }
        let mut state = machine.evaluate();
        loop {
            state = match state.ok()? {
                EvaluationResult::RequiresMemory { address, .. } => {
                    machine.resume_with_memory(Value::Generic(read(address)?))
                }
                EvaluationResult::RequiresRegister { register, .. } => {
                    machine.resume_with_register(Value::Generic(self.get(register.0.into())?))
                }
                EvaluationResult::Complete => return machine.value_result()?.to_u64(!0).ok(),
                _ => return None,
            };
        }
    }
}
