//! Two ELF images in memory: the kernel's vDSO, and the one that holds this copy of the library.

use super::syscall::keeping_errno;
#[cfg(target_pointer_width = "32")]
use libc::{Elf32_Ehdr as Header, Elf32_Phdr as Segment, Elf32_Shdr as Section, Elf32_Sym as Sym};
#[cfg(target_pointer_width = "64")]
use libc::{Elf64_Ehdr as Header, Elf64_Phdr as Segment, Elf64_Shdr as Section, Elf64_Sym as Sym};
use std::ffi::CStr;

const SHT_DYNSYM: u32 = 11;
const DT_FLAGS_1: usize = 0x6fff_fffb;
const DF_1_NODELETE: usize = 8;

/// The address of a function in the vDSO.
pub fn vdso_function(name: &CStr) -> Option<usize> {
    let base = auxiliary_value(libc::AT_SYSINFO_EHDR);
    // SAFETY: the kernel maps the whole of a well-formed file, section headers included.
    unsafe {
        let header = array::<Header>(base, usize::from(base != 0)).first()?;
        let sections = array::<Section>(base + header.e_shoff as usize, header.e_shnum.into());
        let table = sections.iter().find(|table| table.sh_type == SHT_DYNSYM)?;
        let names = base + sections[table.sh_link as usize].sh_offset as usize;
        let count = table.sh_size as usize / size_of::<Sym>();
        let symbol = array::<Sym>(base + table.sh_offset as usize, count)
            .iter()
            .find(|symbol| is_named((names + symbol.st_name as usize) as *const u8, name))?;
        let code = sections.get(usize::from(symbol.st_shndx))?;
        Some(base + (symbol.st_value - code.sh_addr + code.sh_offset) as usize)
    }
}

/// Zeros that are never unmapped: those of `value` if they will do, and otherwise new ones, or null.
pub fn lasting_zeros<T>(value: &'static T) -> *mut T {
    if !can_be_unloaded() {
        return std::ptr::from_ref(value).cast_mut();
    }
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: a new mapping disturbs nothing. The loader has just made the same call for us.
    let map = || unsafe { libc::mmap(std::ptr::null_mut(), size_of::<T>(), access, kind, -1, 0) };
    match keeping_errno(map) {
        libc::MAP_FAILED => std::ptr::null_mut(),
        memory => memory.cast(),
    }
}

/// Whether `dlclose` could unmap this copy: it is neither in the program nor marked to stay.
fn can_be_unloaded() -> bool {
    unsafe extern "C" {
        /// The linker defines it.
        static __ehdr_start: Header;
    }
    let base = (&raw const __ehdr_start).expose_provenance();
    // SAFETY: an image's first segment starts with its headers, and its dynamic section is a list
    // of pairs of words.
    unsafe {
        let first = base + __ehdr_start.e_phoff as usize;
        let segments = array::<Segment>(first, __ehdr_start.e_phnum.into());
        let find = |kind| segments.iter().find(|segment| segment.p_type == kind);
        let (Some(load), Some(dynamic)) = (find(libc::PT_LOAD), find(libc::PT_DYNAMIC)) else {
            return false;
        };
        let start = base + (dynamic.p_vaddr - load.p_vaddr) as usize;
        let entries =
            array::<[usize; 2]>(start, dynamic.p_memsz as usize / size_of::<[usize; 2]>());
        let stays = |&[tag, flags]: &[usize; 2]| tag == DT_FLAGS_1 && flags & DF_1_NODELETE != 0;
        first != auxiliary_value(libc::AT_PHDR) && !entries.iter().any(stays)
    }
}

fn auxiliary_value(key: libc::c_ulong) -> usize {
    // SAFETY: any key may be asked for.
    keeping_errno(|| unsafe { libc::getauxval(key) }) as usize
}

/// Compares byte by byte, since a program may have replaced `strlen`.
///
/// # Safety
/// `text` is a C string.
unsafe fn is_named(text: *const u8, name: &CStr) -> bool {
    let mut bytes = name.to_bytes_with_nul().iter().enumerate();
    // SAFETY: the comparison ends at the first NUL of either.
    bytes.all(|(index, &byte)| unsafe { *text.add(index) } == byte)
}

/// # Safety
/// There are `length` lasting values at `address`.
unsafe fn array<T>(address: usize, length: usize) -> &'static [T] {
    match length {
        0 => &[],
        // SAFETY: the caller's promise.
        _ => unsafe { std::slice::from_raw_parts(address as *const T, length) },
    }
}
